#include "router/host/lans.h"

#include "base/net/default_route.h"
#include "router/host/routes.h"

#define LOOPBACK_INDEX 1

struct lan_route {
	struct tree_node node;
	bool usable;
};

struct scan {
	struct lans *lans;
	const struct router_conf *site;
	unsigned device_index;
};

/* A default route, a large part of one, or a route for the other sites as much as for ours. */
static bool leads_out(const struct router_conf *site, const struct prefix *to)
{
	for (size_t i = 0; i < site->eid_space.count; i++) {
		struct prefix space = site->eid_space.at[i], same = {space.iid, to->addr, to->len};

		if (prefix_covers(&same, &space) && !tree_match(&site->mappings, &same))
			return true;
	}
	return is_default_route(to);
}

static bool concerns_site(const struct router_conf *site, const struct host_route *route)
{
	return route->type == RTN_UNICAST && route->protocol != ROUTES_PROTOCOL &&
	       site_overlaps(site, &route->to) && !leads_out(site, &route->to);
}

static void note_link(struct lans *lans, unsigned link)
{
	for (size_t i = 0; i < lans->link_count; i++)
		if (lans->links[i] == link)
			return;
	if (lans->link_count < LANS_LINKS_MAX)
		lans->links[lans->link_count++] = link;
	else
		lans->links_known = false;
}

bool lans_heard(struct lans *lans, const struct router_conf *site, const struct host_route *route)
{
	if (!concerns_site(site, route))
		return false;
	for (size_t i = 0; i < route->hop_count; i++)
		note_link(lans, route->hops[i].link);
	return true;
}

static bool take(void *ctx, const struct host_route *route)
{
	const struct scan *scan = ctx;
	struct tree *routes = &scan->lans->routes;
	unsigned link = route->hops[0].link;

	if (link == LOOPBACK_INDEX || link == scan->device_index ||
	    !lans_heard(scan->lans, scan->site, route))
		return true;
	struct lan_route *known = tree_find(routes, &route->to);

	if (!known && routes->count < LANS_ROUTES_MAX) {
		known = NEW(struct lan_route);
		tree_insert(routes, &known->node, &route->to);
	}
	if (known)
		known->usable |= route_is_usable(route, 0);
	return true;
}

static bool list(struct scan *scan, unsigned link)
{
	return routing_list(AFI_IPV4, link, take, scan) && routing_list(AFI_IPV6, link, take, scan);
}

void lans_scan(struct lans *lans, const struct router_conf *site, unsigned device_index)
{
	struct lans fresh = {.links_known = true};
	struct scan scan = {&fresh, site, device_index};
	bool whole = lans->links_known || list(&scan, 0);

	for (size_t i = 0; lans->links_known && i < lans->link_count; i++)
		whole &= list(&scan, lans->links[i]);
	/* Half a list would withdraw the other half's prefixes. */
	lans_release(whole ? lans : &fresh);
	if (whole)
		*lans = fresh;
}

enum link_state lans_state(const struct lans *lans, const struct prefix *eid)
{
	struct prefix plain = {0, eid->addr, eid->len};
	const struct lan_route *around = tree_match(&lans->routes, &plain);
	enum link_state state = around ? LINK_DOWN : LINK_ABSENT;
	struct tree_walk walk;

	if (around && around->usable)
		return LINK_UP;
	TREE_EACH (const struct lan_route, inside, &lans->routes, &plain, walk) {
		if (inside->usable)
			return LINK_UP;
		state = LINK_DOWN;
	}
	return state;
}

void lans_release(struct lans *lans)
{
	tree_free_nodes(&lans->routes, NULL);
}
