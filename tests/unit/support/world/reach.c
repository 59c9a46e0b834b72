#include "tests/unit/support/world/reach.h"

static bool is_online(const struct node *node)
{
	return node->running && !node->cut_off &&
	       (node->links[0] == SIM_LINK_UP ||
	        (node->uplinks > 1 && node->links[1] == SIM_LINK_UP));
}

static bool are_apart(const struct node *a, const struct node *b)
{
	return a->world->apart[place_of(a->id)] & 1U << place_of(b->id);
}

bool reach_between(const struct node *a, const struct node *b)
{
	return is_online(a) && is_online(b) && !are_apart(a, b);
}

struct node *reach_gateway(struct world *world, unsigned site)
{
	EACH_ROUTER (router, world, site)
		if (is_online(router) && router->lan_up)
			return router;
	return NULL;
}

bool reach_lan(const struct node *router, unsigned site)
{
	EACH_ROUTER (far, router->world, site)
		if (far->lan_up && reach_between(router, far))
			return true;
	return false;
}

bool reach_has_silent_link(const struct node *router)
{
	return router->links[0] == SIM_LINK_SILENT || router->links[1] == SIM_LINK_SILENT;
}

bool reach_is_silent(const struct node *router, unsigned site)
{
	EACH_ROUTER (far, router->world, site)
		if (far->running ? !reach_between(router, far) || reach_has_silent_link(far)
		                 : far->vanished)
			return true;
	return false;
}

static bool hears(const struct node *server, unsigned site)
{
	const struct node *nodes = server->world->nodes;

	if (server->id == MIRROR)
		return (reach_between(server, &nodes[MS1]) && hears(&nodes[MS1], site)) ||
		       (reach_between(server, &nodes[MS2]) && hears(&nodes[MS2], site));
	return is_online(server) && !are_apart(server, &nodes[first_router(site)]);
}

static void note_since(usec *since, bool holds, usec now)
{
	*since = holds ? MIN(*since, now) : NEVER;
}

void reach_update(struct world *world)
{
	for (unsigned site = 0; site < world->plan->site_count; site++) {
		bool mute = false;

		EACH_ROUTER (router, world, site)
			mute |= router->running ? !is_online(router) : router->vanished;
		note_since(&world->mute_since[site], mute, world_now(world));
		EACH_NODE (node, world)
			if (!is_router(node->id))
				note_since(&world->deaf_since[node->id][site], !hears(node, site),
				           world_now(world));
	}
}

/* News that is younger than the time to recover may not have got through. */
static bool missed(usec since, usec news)
{
	return since != NEVER && news + DETECT_AND_RECOVER > since;
}

static bool has_missed_news(const struct node *server, const struct host *host)
{
	const struct world *world = server->world;
	const usec *deaf_since = world->deaf_since[server->id];
	/* A move is news only once the new site's routers can register the host. */
	usec announced_at = host->moved_at ? MAX(host->moved_at, world->changed_at[host->site]) : 0;

	for (unsigned site = 0; site < world->plan->site_count; site++) {
		if (!(host->visited & 1U << site))
			continue;
		if (missed(deaf_since[site], MAX(announced_at, world->changed_at[site])))
			return true;
		/* Nothing can override a /32 that its last router was unable to withdraw. */
		if (host->kind == HOST_ROVER && host->site == host->home && site != host->home &&
		    missed(world->mute_since[site], host->moved_at))
			return true;
	}
	return false;
}

bool reach_has_stale_copy(const struct world *world, const struct host *host)
{
	EACH_NODE (node, world)
		if (!is_router(node->id) && (node->running || world->plan->options & STATE_DIR) &&
		    has_missed_news(node, host))
			return true;
	return false;
}

static bool is_wrong(const struct node *server, const struct host *host)
{
	const struct world *world = server->world;

	if (has_missed_news(server, host))
		return true;
	if (server->id != MIRROR)
		return world->deaf_since[server->id][host->site] <=
		       world_now(world) - MAY_DENY_AFTER;
	for (unsigned id = MS1; id <= MS2; id++)
		if (reach_between(server, &world->nodes[id]) && is_wrong(&world->nodes[id], host))
			return true;
	return false;
}

static bool is_configured_resolver(const struct node *router, unsigned server)
{
	return (server == MIRROR) ==
	       !!(router->world->plan->sites[site_of(router->id)] & VIA_MIRROR);
}

static bool is_redirected_to(const struct node *router, unsigned server)
{
	return server == MIRROR && config_is_redirected(router->world->plan, site_of(router->id));
}

bool reach_may_be_misled(const struct node *router, const struct host *host)
{
	for (unsigned id = MS1; id <= MIRROR; id++)
		if (reach_between(router, &router->world->nodes[id]) &&
		    (is_configured_resolver(router, id) || is_redirected_to(router, id)) &&
		    is_wrong(&router->world->nodes[id], host))
			return true;
	return false;
}

bool reach_can_learn(const struct node *router, const struct host *host)
{
	const struct world *world = router->world;
	bool told = false;

	for (unsigned id = MS1; id <= MIRROR; id++) {
		if (!reach_between(router, &world->nodes[id]))
			continue;
		if (world->deaf_since[id][host->site] == NEVER)
			told |= is_configured_resolver(router, id);
		else if (is_redirected_to(router, id))
			return false;
	}
	return told && !reach_may_be_misled(router, host);
}
