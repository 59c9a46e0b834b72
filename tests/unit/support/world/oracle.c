#include "tests/unit/support/world/oracle.h"

#include "tests/unit/support/world/calm.h"
#include "tests/unit/support/world/faults.h"
#include "tests/unit/support/world/hold.h"
#include "tests/unit/support/world/mapping.h"
#include "tests/unit/support/world/reach.h"
#include "tests/unit/support/world/trace.h"

/* The first owed packet may itself miss the cache, and wait for one look-up. */
#define ONE_LOOKUP (100 * MSEC)
/* What one lost control datagram explains: its sender tries again after a second. */
#define ONE_RETRY (SECOND + ONE_LOOKUP)

static void assess(struct world *world, struct flow *flow)
{
	const struct node *gateway = reach_gateway(world, flow->from->site);
	bool could_flow = flow->can_flow && gateway == flow->gateway;
	bool path = !flow->paused && flow->from->site != flow->to->site && gateway &&
	            !gateway->queueless && reach_lan(gateway, flow->to->site);

	flow->gateway = gateway;
	flow->held = flow->held && could_flow && path && can_hold(world, flow);
	flow->stored = flow->stored && !flow->paused &&
	               (!gateway || (gateway == flow->route.itr && can_hold(world, flow)));
	flow->can_flow =
	        flow->held ||
	        (path && ((flow->stored && !is_restarting(world, flow)) || can_learn(world, flow)));
	flow->silent = flow->can_flow && has_silent_failure(world, flow);
	if (flow->can_flow && !could_flow)
		flow->disturbed_at = world_now(world);
}

static usec allowance(const struct flow *flow)
{
	return flow->silent ? DETECT_AND_RECOVER : RECOVER;
}

static usec recovered_by(const struct flow *flow)
{
	return MAX(flow->disturbed_at + allowance(flow), flow->excused_until);
}

static usec owed_from(const struct flow *flow)
{
	if (!flow->can_flow)
		return NEVER;
	return flow->held ? flow->held_since : recovered_by(flow);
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
		flow->stale_copy =
		        (flow->held || flow->stored) &&
		        (reach_has_stale_copy(world, flow->to) ||
		         (is_checked(world, flow) && reach_has_stale_copy(world, flow->from)));
	}
}

/* A new daemon does not know whom to tell that an uplink failed while none ran. */
static bool restarts_without_uplink(const struct world *world, const struct event *event)
{
	const struct node *router = &world->nodes[event->node];

	return event->kind == RESTART &&
	       (router->links[0] == SIM_LINK_NO_CARRIER || router->links[1] == SIM_LINK_NO_CARRIER);
}

static void disturb(struct world *world, struct flow *flow, const struct event *event, bool begins)
{
	usec now = world_now(world);
	bool moved = flow->from->moved_at == now || flow->to->moved_at == now;
	bool disturbs = moved || (is_fault(event) && event->kind != LOSS);

	if (moved)
		flow->held = flow->stored = false;
	if (flow->held || flow->stored)
		keep_or_end_hold(world, flow, event, begins);
	if (disturbs)
		flow->disturbed_at = now;
	if (moved || is_fault(event))
		end_calm(world, flow, event);
	if (!begins && (heals_silently(event) || restarts_without_uplink(world, event)))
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
	usec loss_ends = SIM_START + loss->at + loss->span;

	EACH_FLOW (flow, world) {
		if (!involves(flow, from->id) || !involves(flow, to->id))
			continue;
		usec retried = MAX(recovered_by(flow), world_now(world)) + ONE_RETRY;

		flow->excused_until =
		        MAX(flow->excused_until, MIN(retried, loss_ends + allowance(flow)));
	}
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

bool oracle_flow_begins(struct world *world, struct flow *flow, usec since)
{
	bool owed = first_packet_is_owed(world, flow, since);

	if (owed)
		flow->first_sent_at = world_now(world);
	return owed;
}

void oracle_first_packet_left(struct world *world, const struct flow *flow)
{
	usec now = world_now(world);

	if (flow->first_sent_at == now && flow->tunnelled_at != now)
		violate(flow, FIRST_PACKET, now, flow->gateway, "had to wait for its mapping");
}

void oracle_forgery_let_in(const struct node *etr, const struct addr *source,
                           const struct addr *destination)
{
	struct host from = {.eid = prefix_host(0, source), .site = SITES_MAX};
	struct host to = {.eid = prefix_host(0, destination), .site = site_of(etr->id)};

	violate(&(struct flow){&from, &to}, FORGERY_LET_IN, world_now(etr->world), etr,
	        "was forged, and let in");
	etr->world->violated = NULL;
}

void oracle_native_packet_left(const struct flow *flow, const struct node *gateway)
{
	usec now = world_now(gateway->world);

	if (flow->delivered_at != now && native_must_not_wait(flow, gateway))
		violate(flow, NATIVE_DISTURBED, now, gateway, "had to wait");
}

void oracle_went_natively(struct flow *flow, const struct node *gateway)
{
	if (!flow_is_native(flow)) {
		violate(flow, LEFT_BARE, world_now(gateway->world), gateway,
		        "took the default route");
		return;
	}
	flow->delivered_at = world_now(gateway->world);
	if (!is_calm(gateway->world, flow, flow->delivered_at))
		return;
	flow->route.itr = gateway;
	flow->held_since = flow->delivered_at;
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
	flow->tunnelled_at = world_now(etr->world);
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
		flow->stored = false;
		flow->held_since = sent;
	}
}

void oracle_lost(struct flow *flow, usec sent, const struct node *where, const char *fate)
{
	if (flow_is_native(flow)) {
		if (native_must_go(where->world, flow, sent))
			violate(flow, NATIVE_DISTURBED, sent, where, fate);
		return;
	}
	if (!flow->failing_since) {
		flow->failing_since = sent;
		trace_flow(where->world, flow, where, fate);
	}
	assess(where->world, flow);
	if (sent == flow->first_sent_at)
		violate(flow, FIRST_PACKET, sent, where, fate);
	else if (sent >= owed_from(flow))
		violate(flow, flow->delivered_at >= owed_from(flow) ? PACKET_LOST : SLOW_RECOVERY,
		        sent, where, fate);
}
