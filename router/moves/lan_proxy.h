/*
 * Lets the site reach hosts that have moved to another router. Each gets a route into the device,
 * and where it was on one of our links, we answer in its place there.
 */
#pragma once

#include "base/net/interfaces.h"
#include "router/host/routes.h"

#define MOVED_HOST_BITS 8      /* a wider prefix gets only its route */
#define MOVED_PROXIES_MAX 4096 /* addresses; the kernel searches them nearly one by one */

/* Call it while the process is privileged. What it is given must outlive it. */
struct lan_proxy *lan_proxy_new(struct clock *clock, struct netlink *netlink,
                                const struct routes *routes, const struct host_view *view);
/* Removes all that it put in the kernel. Safe on NULL. */
void lan_proxy_free(struct lan_proxy *proxy);
void lan_proxy_set(struct lan_proxy *proxy, const struct prefix *eid, bool away);
/* After a change of the routes or of the view. Returns how many routes somebody had removed. */
size_t lan_proxy_restore(struct lan_proxy *proxy);
