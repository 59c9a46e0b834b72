/* Speaks for a host on a LAN, in ARP (RFC 826) and in neighbour discovery (RFC 4861). */
#pragma once

#include "base/net/interfaces.h"
#include "base/net/netlink.h"

/* Has the kernel answer for that address on that link, or stop. Returns 0 or an errno. */
int neighbours_proxy(struct netlink *netlink, unsigned link, const struct addr *host, bool on);
/* Removes the proxy entries that bear our mark. */
void neighbours_flush(struct netlink *netlink);
/* True if the host has answered lately. Otherwise it has the kernel ask. */
bool neighbours_resolve(struct netlink *netlink, unsigned link, const struct addr *host,
                        uint8_t mac[MAC_SIZE]);

/* The socket for the next call, or -1. Only opening it needs CAP_NET_RAW. */
int neighbours_socket(void);
/* Tells all on the link where the host is: a gratuitous ARP, or an unsolicited advertisement. */
void neighbours_announce(int fd, unsigned link, const struct addr *host,
                         const uint8_t mac[MAC_SIZE]);
