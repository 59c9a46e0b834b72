/* Our table in nftables, `inet premap`. `netfilter` comes from netlink_open_netfilter(). */
#pragma once

#include "base/net/netlink.h"

/* What the table says. The arrays belong to the caller. */
struct posing_rules {
	struct addr *locators;
	struct endpoint *servers;
	size_t locator_count, server_count;
};

/* Replaces the table, or makes it, in one step. Returns 0 or an errno. */
int posing_table_write(struct netlink *netfilter, const struct posing_rules *rules);
/* True if there was one. */
bool posing_table_remove(struct netlink *netfilter);
/* The packets that it has dropped since it was written. */
uint64_t posing_table_dropped(struct netlink *netfilter);
/* Whether a notification of nftables is about it, or about something in it. */
bool posing_table_is_meant(const struct nlmsghdr *news);
