/* The host's connection tracking. Where it has none, these do nothing. */
#pragma once

#include "base/net/netlink.h"
#include "router/forward/packet.h"

void conntrack_open(struct netlink *netlink);
/*
 * NAT is chosen once, at a flow's first packet, and a packet that was routed to our device got
 * none. So this deletes the packet's flow, unless that has been translated or answered.
 */
void conntrack_unbind(struct netlink *netlink, const struct packet *packet);

typedef void conntrack_each(void *ctx, const struct addr *source, const struct addr *destination);

/* Offers each flow whose source is translated, by its addresses before that. */
void conntrack_list_translated(struct netlink *netlink, conntrack_each *each, void *ctx);
