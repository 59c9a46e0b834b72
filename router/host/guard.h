/*
 * The guard: a packet that may be for another site's private prefix takes no default route. While
 * the daemon runs, that is FATE_GUARDED. Without it, the plan's ROUTE_GUARDs take over, and a clean
 * stop adds the gaps that they need.
 */
#pragma once

#include "router/control/control_plane.h"
#include "router/host/routes.h"
#include "wire/ip.h"

#define GUARD_PEERS_MAX 1024

/* Zeroed but for the first two at first. */
struct guard {
	const struct control_plane *xtr;
	const struct routes *routes;
	/* Our servers, resolvers and far locators that are private: this host may always reach
	 * them. */
	struct tree peers;
	usec peers_until;
};

void guard_release(struct guard *guard);
/* As forward_io.may_leave(). */
bool guard_lets_out(struct guard *guard, const struct ip_header *ip);
/* Whether the routes have anything to guard. */
bool guard_is_needed(const struct guard *guard);
/* Just before the device goes. The next start removes what this adds. */
void guard_leave(struct guard *guard, struct netlink *netlink);
/* Before the first start after a boot. It changes nothing if a router has been here. */
bool guard_raise(const struct router_conf *site, struct error *error);
