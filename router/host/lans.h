/* The host's routes to the site's own prefixes: a router without them attracts traffic in vain. */
#pragma once

#include "base/net/routing.h"
#include "router/site.h"

#define LANS_ROUTES_MAX 262144
#define LANS_LINKS_MAX 64 /* with more, each scan lists all of the host's routes */

/* A zeroed one knows no route, and its first scan lists them all. */
struct lans {
	struct tree routes;
	/* Where such routes lead. Listing only these links spares us an uplink's full table. */
	unsigned links[LANS_LINKS_MAX];
	size_t link_count;
	bool links_known;
};

/* A route has come or gone. True if it calls for a scan. */
bool lans_heard(struct lans *lans, const struct router_conf *site, const struct host_route *route);
/* Clear `links_known` first if the site has changed, or news of routes was lost. */
void lans_scan(struct lans *lans, const struct router_conf *site, unsigned device_index);
/* As the last scan found it. */
enum link_state lans_state(const struct lans *lans, const struct prefix *eid);
void lans_release(struct lans *lans);
