/* Whether this host translates addresses. Asking changes nothing in its firewall. */
#pragma once

#include "base/net/netlink.h"

/* Whether nftables, or iptables on top of it, has a chain of type nat. Returns 0 or an errno. */
int nat_in_nftables(struct netlink *netfilter, bool *found);
/* Whether the legacy iptables have a nat table, or may have one that is at work. */
bool nat_in_iptables(void);
