/* Puts a plan into the kernel, and takes it out again. */
#pragma once

#include "base/net/routing.h"
#include "router/host/plan.h"
#include "router/host/tun.h"

/* Our rules have these priorities, counted from `rule-priority`. */
enum {
	PRIORITY_SKIP,
	PRIORITY_LOOKUP,
	PRIORITY_END
};

/* A zeroed one has nothing installed. */
struct routes {
	struct plan plan;
	uint32_t table, priority;
	/* Instance n has table + 2n + parity. A new plan is built with the other parity. */
	unsigned parity;
	unsigned device_index;
	char device[IF_NAMESIZE];
};

/* Each packet meets the old routes or the new. After a failure the old ones stay. A `tun` with
 * the index 0 is still to be made, and gets no routes. */
bool routes_replace(struct routes *routes, struct netlink *netlink, const struct router_conf *site,
                    const struct host_view *view, const struct tun *tun, struct error *error);
/* Puts back the routes and rules that are missing, and returns how many were. */
size_t routes_restore(const struct routes *routes, struct netlink *netlink);
void routes_remove(struct routes *routes, struct netlink *netlink);
/* Adds a RULE_SKIP_OWN, which stays until the next start. */
void routes_skip_own(const struct routes *routes, struct netlink *netlink, const struct prefix *to);

/* Where the routes to hosts that have moved belong, and what they say. */
struct moved_place {
	uint32_t table;
	unsigned device_index;
	struct addr source[AFI_IPV6 + 1];
};

struct moved_place routes_moved_place(const struct routes *routes);
bool moved_place_equal(const struct moved_place *a, const struct moved_place *b);
/* `flags` is NLM_F_REPLACE or NLM_F_EXCL to add it, and 0 to delete it. Returns 0 or an errno. */
int routes_change_moved(const struct moved_place *place, struct netlink *netlink,
                        const struct prefix *eid, uint16_t flags);
