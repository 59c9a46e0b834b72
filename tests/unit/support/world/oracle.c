#include "tests/unit/support/world/oracle.h"

#include "tests/unit/support/world/reach.h"
#include "tests/unit/support/world/trace.h"

/* The first owed packet may itself miss the cache, and wait for one look-up. */
#define ONE_LOOKUP (100 * MSEC)

/* Whether what happens to that node may bear on the flow. */
static bool involves(const struct flow *flow, unsigned node)
{
	return !is_router(node) || (flow->from->visited | flow->to->visited) & 1U << site_of(node);
}

static bool concerns(const struct flow *flow, const struct event *event)
{
	return involves(flow, event->node) &&
	       (event->kind != PARTITION || involves(flow, event->other));
}

/* A host that has moved alone, in a flow to or from its home site. */
static bool needs_home(const struct flow *flow, const struct host *host)
{
	return host->kind == HOST_ROVER && host->moved_at &&
	       (host->home == flow->from->site || host->home == flow->to->site);
}

/* A bit for each site whose routers a mapping that the flow needs may name. */
static unsigned far_sites(const struct flow *flow)
{
	return flow->to->visited | (needs_home(flow, flow->from) ? flow->from->visited : 0);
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

static bool can_learn(const struct world *world, const struct flow *flow)
{
	return reach_can_learn(flow->gateway, flow->to) && home_can_learn(world, flow, flow->to) &&
	       home_can_learn(world, flow, flow->from);
}

static bool may_be_evicted(const struct world *world, const struct flow *flow)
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

/* A prefix and the host's mapping inside it are sent with the shorter of their TTLs. */
static bool has_short_ttl(const struct world *world, const struct host *host)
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

static bool may_have_expired(const struct world *world, const struct flow *flow)
{
	return has_short_ttl(world, flow->to) &&
	       world_now(world) >= flow->gateway->started_at + SHORT_TTL_MIN * MINUTE;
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

static bool can_hold(const struct world *world, const struct flow *flow)
{
	return !may_have_expired(world, flow) && !may_be_evicted(world, flow) &&
	       !reach_may_be_misled(flow->gateway, flow->to) &&
	       !home_may_forget(world, flow, flow->from) && !home_may_forget(world, flow, flow->to);
}

static bool has_silent_failure(const struct world *world, const struct flow *flow)
{
	for (unsigned site = 0; site < world->plan->site_count; site++)
		if (far_sites(flow) & 1U << site && reach_is_silent(flow->gateway, site))
			return true;
	EACH_IN_FORCE (event, world)
		if (event->kind == PARTITION ? concerns(flow, event)
		                             : event->kind == OUTAGE && !is_router(event->node))
			return true;
	return reach_has_silent_link(flow->gateway);
}

static void assess(struct world *world, struct flow *flow)
{
	const struct node *gateway = reach_gateway(world, flow->from->site);
	bool could_flow = flow->can_flow && gateway == flow->gateway;
	bool path = !flow->paused && flow->from->site != flow->to->site && gateway &&
	            reach_lan(gateway, flow->to->site);

	flow->gateway = gateway;
	flow->held = flow->held && could_flow && path && can_hold(world, flow);
	flow->can_flow = flow->held || (path && can_learn(world, flow));
	flow->silent = flow->can_flow && has_silent_failure(world, flow);
	if (flow->can_flow && !could_flow)
		flow->disturbed_at = world_now(world);
}

static usec allowance(const struct flow *flow)
{
	return flow->silent ? DETECT_AND_RECOVER : RECOVER;
}

static usec owed_from(const struct flow *flow)
{
	if (!flow->can_flow)
		return NEVER;
	if (flow->held)
		return flow->held_since;
	return MAX(flow->disturbed_at + allowance(flow), flow->excused_until);
}

void oracle_open(struct world *world)
{
	for (unsigned site = 0; site < SITES_MAX; site++) {
		world->mute_since[site] = NEVER;
		for (unsigned server = MS1; server <= MIRROR; server++)
			world->deaf_since[server][site] = NEVER;
	}
	reach_update(world);
	world->outcome.cause = -1;
}

/* Some conditions come with time alone, and the change may hide that they held. */
void oracle_before_change(struct world *world)
{
	EACH_FLOW (flow, world) {
		if (flow->started)
			assess(world, flow);
		flow->stale_copy = flow->held && reach_has_stale_copy(world, flow->to);
	}
}

/* The event changes which routers and uplinks a site has. */
static bool changes_locators(const struct event *event)
{
	switch (event->kind) {
	case STOP:
	case CRASH:
	case OUTAGE:
	case NO_CARRIER:
	case SILENT_LINK:
	case LAN_DOWN:
		return is_router(event->node);
	default:
		return false;
	}
}

/* The event changes which servers can be reached, or whom they hear. */
static bool changes_servers(const struct event *event)
{
	return event->kind == PARTITION ||
	       (!is_router(event->node) && event->kind != RELOAD && event->kind != LOSS);
}

static bool heals_silently(const struct event *event)
{
	return event->kind == SILENT_LINK || event->kind == PARTITION ||
	       (event->kind == OUTAGE && is_router(event->node));
}

static bool hits(const struct event *event, const struct node *router, unsigned uplink)
{
	bool one_uplink = event->kind == NO_CARRIER || event->kind == SILENT_LINK;

	return event->node == router->id && (!one_uplink || event->other == uplink);
}

/* Of a flow whose mapping is held. */
static bool changes_path_or_mapping(const struct flow *flow, const struct event *event, bool begins)
{
	bool unnoticed = begins && (event->kind == CRASH || event->kind == OUTAGE ||
	                            event->kind == SILENT_LINK);

	if (!changes_locators(event))
		return flow->stale_copy && !begins && changes_servers(event);
	if (hits(event, flow->route.itr, flow->route.itr_uplink) ||
	    hits(event, flow->route.etr, flow->route.etr_uplink))
		return true;
	return far_sites(flow) & 1U << site_of(event->node) && !unnoticed;
}

static void disturb(struct world *world, struct flow *flow, const struct event *event, bool begins)
{
	usec now = world_now(world);
	bool moved = flow->from->moved_at == now || flow->to->moved_at == now;
	bool disturbs = moved || changes_locators(event) || changes_servers(event);

	if (moved || (flow->held && changes_path_or_mapping(flow, event, begins)))
		flow->held = false;
	if (disturbs)
		flow->disturbed_at = now;
	if (!begins && heals_silently(event))
		flow->excused_until = MAX(flow->excused_until, now + DETECT_AND_RECOVER);
	/* A flow that is already losing packets keeps the event that began it. */
	if (!flow->cause || (disturbs && !(flow->can_flow && flow->failing_since)))
		flow->cause = event;
}

void oracle_after_change(struct world *world, const struct event *event, bool begins)
{
	if (changes_locators(event))
		world->changed_at[site_of(event->node)] = world_now(world);
	reach_update(world);
	EACH_FLOW (flow, world) {
		if (concerns(flow, event))
			disturb(world, flow, event, begins);
		if (flow->started)
			assess(world, flow);
	}
}

void oracle_datagram_lost(struct world *world, const struct node *from, const struct node *to,
                          const struct event *loss)
{
	usec now = world_now(world), backoff = now - (SIM_START + loss->at);

	EACH_FLOW (flow, world)
		if (involves(flow, from->id) && involves(flow, to->id))
			flow->excused_until =
			        MAX(flow->excused_until, now + backoff + allowance(flow));
}

static void violate(const struct flow *flow, enum violation_kind kind, usec sent,
                    const struct node *where, const char *fate)
{
	struct world *world = where->world;
	struct outcome *outcome = &world->outcome;

	if (outcome->kind)
		return;
	world->violated = flow;
	outcome->kind = kind;
	outcome->cause = flow->cause ? (int)(flow->cause - world->plan->events) : -1;
	outcome->from = flow->from->eid;
	outcome->to = flow->to->eid;
	outcome->from_site = flow->from->site;
	outcome->to_site = flow->to->site;
	outcome->node = where->id;
	outcome->fate = fate;
	outcome->at = outcome->since = sent - SIM_START;
	if (kind == SLOW_RECOVERY) {
		outcome->since = flow->disturbed_at - SIM_START;
		outcome->allowed = owed_from(flow) - flow->disturbed_at;
	} else if (kind == PACKET_LOST) {
		outcome->since = flow->failing_since - SIM_START;
	}
	trace_flow(world, flow, where, "VIOLATION");
}

void oracle_sent(struct world *world, struct flow *flow)
{
	if (!flow->started)
		assess(world, flow);
	flow->started = true;
	world->outcome.packets++;
	world->outcome.owed += world_now(world) >= owed_from(flow);
}

void oracle_tunnelled(struct flow *flow, const struct node *etr, uint32_t iid)
{
	if (iid != flow->to->eid.iid)
		violate(flow, WRONG_INSTANCE, world_now(etr->world), etr, "left the tunnel");
	else if (!(flow->to->visited & 1U << site_of(etr->id)))
		violate(flow, WRONG_SITE, world_now(etr->world), etr, "left the tunnel");
}

static bool comes_late(struct world *world, struct flow *flow, usec sent)
{
	usec now = world_now(world);

	if (flow->held || flow->delivered_at >= flow->disturbed_at || now - sent <= ONE_LOOKUP)
		return false;
	assess(world, flow);
	return now - ONE_LOOKUP > owed_from(flow);
}

void oracle_delivered(struct flow *flow, usec sent, const struct route *route)
{
	struct world *world = route->itr->world;

	if (comes_late(world, flow, sent))
		violate(flow, SLOW_RECOVERY, sent, route->itr, "waited too long for a mapping");
	if (flow->failing_since || !flow->delivered_at)
		trace_flow(world, flow, route->etr, "arrives");
	if (flow == world->violated && !world->outcome.recovered)
		world->outcome.recovered = world_now(world) - SIM_START;
	flow->delivered_at = world_now(world);
	flow->failing_since = 0;
	flow->route = *route;
	if (!flow->held && sent >= owed_from(flow) && can_hold(world, flow)) {
		flow->held = true;
		flow->held_since = sent;
	}
}

void oracle_lost(struct flow *flow, usec sent, const struct node *where, const char *fate)
{
	if (!flow->failing_since) {
		flow->failing_since = sent;
		trace_flow(where->world, flow, where, fate);
	}
	assess(where->world, flow);
	if (sent >= owed_from(flow))
		violate(flow, flow->delivered_at >= owed_from(flow) ? PACKET_LOST : SLOW_RECOVERY,
		        sent, where, fate);
}
