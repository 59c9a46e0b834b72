#include "tests/unit/support/world/mapping.h"

#include "tests/unit/support/world/faults.h"
#include "tests/unit/support/world/reach.h"

/* A host that has moved alone, in a flow to or from its home site. */
static bool needs_home(const struct flow *flow, const struct host *host)
{
	return host->kind == HOST_ROVER && host->moved_at &&
	       (host->home == flow->from->site || host->home == flow->to->site);
}

bool is_checked(const struct world *world, const struct flow *flow)
{
	return world->plan->sites[flow->to->site] & CHECK_SOURCE;
}

unsigned far_sites(const struct world *world, const struct flow *flow)
{
	bool needs_source = needs_home(flow, flow->from) || is_checked(world, flow);

	return flow->to->visited | (needs_source ? flow->from->visited : 0);
}

static bool home_can_learn(const struct world *world, const struct flow *flow,
                           const struct host *host)
{
	if (!needs_home(flow, host))
		return true;
	EACH_ROUTER (router, world, host->home)
		if (reach_between(flow->gateway, router) && !reach_can_learn(router, host))
			return false;
	return true;
}

/* The old router checks a move by a look-up, which without proxy replies the new one answers. */
static bool home_is_cut_from(const struct world *world, const struct host *host)
{
	return host->kind == HOST_ROVER && world->plan->sites[host->site] & NO_PROXY_REPLY &&
	       world->apart[first_router(host->home)] & 1U << first_router(host->site);
}

static bool can_be_checked(const struct world *world, const struct flow *flow)
{
	if (!is_checked(world, flow))
		return true;
	EACH_ROUTER (router, world, flow->to->site)
		if (reach_between(flow->gateway, router) && !reach_can_learn(router, flow->from))
			return false;
	return true;
}

bool is_restarting(const struct world *world, const struct flow *flow)
{
	EACH_IN_FORCE (event, world)
		if (event->kind == RESTART && concerns(flow, event))
			return true;
	return false;
}

bool can_learn(const struct world *world, const struct flow *flow)
{
	return !is_restarting(world, flow) && can_be_checked(world, flow) &&
	       reach_can_learn(flow->gateway, flow->to) && !home_is_cut_from(world, flow->to) &&
	       home_can_learn(world, flow, flow->to) && home_can_learn(world, flow, flow->from);
}

bool may_be_evicted(const struct world *world, const struct flow *flow)
{
	if (!(world->plan->sites[flow->from->site] & SMALL_CACHE))
		return false;
	EACH_IN_FORCE (event, world)
		if (event->kind == CHURN || event->kind == SCAN)
			return true;
	for (unsigned site = 0; site < world->plan->site_count; site++)
		if (world->plan->sites[site] & CROWDED)
			return true;
	return false;
}

bool has_short_ttl(const struct world *world, const struct host *host)
{
	unsigned sites = 1U << host->site;

	EACH_HOST (rover, world)
		if (rover->kind == HOST_ROVER && rover->home == host->home &&
		    (host == rover || host->kind == HOST_PLAIN))
			sites |= rover->visited;
	for (unsigned site = 0; site < world->plan->site_count; site++)
		if (sites & 1U << site && world->plan->sites[site] & SHORT_TTL)
			return true;
	return false;
}

/* A restart keeps what was fetched before it, in `state-dir` or in the kernel. */
static bool may_have_expired(const struct node *router, const struct host *host)
{
	const struct world *world = router->world;
	bool kept = world->plan->options & STATE_DIR || router->kernel;

	return has_short_ttl(world, host) &&
	       world_now(world) >=
	               (kept ? SIM_START : router->started_at) + SHORT_TTL_MIN * MINUTE - SECOND;
}

static bool may_forget(const struct node *router, const struct host *host)
{
	return may_have_expired(router, host) || reach_may_be_misled(router, host);
}

/* A server that starts during a loss may hear one router of a pair first, and list it alone. */
static bool pair_may_be_halved(const struct world *world, const struct flow *flow)
{
	const unsigned *options = world->plan->sites;
	usec started_at = MAX(world->nodes[MS1].started_at, world->nodes[MS2].started_at);

	if (!((options[flow->from->site] | options[flow->to->site]) & PAIR))
		return false;
	EACH_IN_FORCE (event, world)
		if (event->kind == LOSS && concerns(flow, event) &&
		    started_at + SECOND > SIM_START + event->at)
			return true;
	return false;
}

static bool checker_may_forget(const struct world *world, const struct flow *flow)
{
	if (!is_checked(world, flow))
		return false;
	EACH_ROUTER (router, world, flow->to->site)
		if (may_forget(router, flow->from))
			return true;
	return pair_may_be_halved(world, flow);
}

static bool home_may_forget(const struct world *world, const struct flow *flow,
                            const struct host *host)
{
	if (!needs_home(flow, host))
		return false;
	EACH_ROUTER (router, world, host->home)
		if (reach_may_be_misled(router, host))
			return true;
	return has_short_ttl(world, host);
}

bool has_silent_failure(const struct world *world, const struct flow *flow)
{
	for (unsigned site = 0; site < world->plan->site_count; site++)
		if (far_sites(world, flow) & 1U << site && reach_is_silent(flow->gateway, site))
			return true;
	EACH_IN_FORCE (event, world)
		if (event->kind == PARTITION ? concerns(flow, event)
		                             : event->kind == OUTAGE && !is_router(event->node))
			return true;
	return reach_has_silent_link(flow->gateway);
}

bool has_just_changed(const struct world *world, const struct flow *flow)
{
	for (unsigned site = 0; site < world->plan->site_count; site++)
		if (involves(flow, first_router(site)) &&
		    world_now(world) < world->changed_at[site] + DETECT_AND_RECOVER)
			return true;
	return false;
}

/* Lost probes look like a failure, so the flow may be moved to a path that has just died unseen. */
static bool may_be_diverted(const struct world *world, const struct flow *flow)
{
	EACH_IN_FORCE (event, world)
		if (event->kind == LOSS && is_router(event->node) && concerns(flow, event))
			return has_just_changed(world, flow) && has_silent_failure(world, flow);
	return false;
}

bool can_hold(const struct world *world, const struct flow *flow)
{
	return !may_forget(flow->gateway, flow->to) && !may_be_evicted(world, flow) &&
	       !checker_may_forget(world, flow) && !may_be_diverted(world, flow) &&
	       !home_may_forget(world, flow, flow->from) && !home_may_forget(world, flow, flow->to);
}
