#include "tests/unit/support/world/calm.h"

#include "tests/unit/support/world/faults.h"
#include "tests/unit/support/world/mapping.h"
#include "tests/unit/support/world/reach.h"

#define NATIVE_TTL (15 * MINUTE)

void end_calm(const struct world *world, struct flow *flow, const struct event *event)
{
	usec span = heals_silently(event) ? DETECT_AND_RECOVER : RECOVER;

	if (world->plan->sites[flow->from->site] & SIDECAR &&
	    !has_option(world->plan, event->node, SIDECAR) && is_fault(event))
		span += MINUTE;
	flow->first_sent_at = 0; /* it may still be waiting */
	flow->calm_from = MAX(flow->calm_from, world_now(world) + span);
}

bool is_calm(const struct world *world, const struct flow *flow, usec since)
{
	EACH_IN_FORCE (event, world)
		if (is_fault(event) && concerns(flow, event))
			return false;
	return since >= flow->calm_from;
}

static bool may_have_older_mapping(const struct world *world, const struct flow *flow)
{
	const unsigned *options = world->plan->sites;
	bool changed = flow->to->moved_at > SIM_START;
	bool pushed = options[flow->from->site] & SUBSCRIBE;

	for (unsigned site = 0; site < world->plan->site_count; site++) {
		if (flow->to->visited & 1U << site) {
			changed |= world->changed_at[site] != 0;
			pushed &= !(options[site] & NO_PROXY_REPLY);
		}
	}
	return changed && !pushed;
}

/*
 * A sidecar cannot see its router's cache. It is wrong about an entry's end if the router fetched
 * that unbidden, and about a prefix that a host has left, since the router ignores a reply to an
 * SMR that has another prefix than its entry.
 */
static bool sidecar_may_be_wrong(const struct world *world, const struct flow *flow)
{
	if (!(world->plan->sites[flow->from->site] & SIDECAR))
		return false;
	EACH_HOST (host, world)
		if (host->kind == HOST_ROVER && host->moved_at && host->home == flow->to->home &&
		    (host == flow->to || flow->to->kind == HOST_PLAIN))
			return true;
	return flow->calm_from && has_short_ttl(world, flow->to);
}

bool first_packet_is_owed(const struct world *world, const struct flow *flow, usec since)
{
	return is_calm(world, flow, since) && !may_have_older_mapping(world, flow) &&
	       !may_be_evicted(world, flow) && !sidecar_may_be_wrong(world, flow);
}

bool native_must_go(const struct world *world, const struct flow *flow, usec sent)
{
	if (is_calm(world, flow, sent))
		return true;
	PLAN_EACH_EVENT (event, world->plan)
		if (event->kind == LOSS && SIM_START + event->at + event->span >= sent &&
		    concerns(flow, event))
			return false;
	return !prefix_is_private(&flow->to->eid);
}

bool native_must_not_wait(const struct flow *flow, const struct node *gateway)
{
	const struct world *world = gateway->world;
	unsigned site = flow->from->site;

	return flow->route.itr == gateway && flow->held_since > gateway->started_at &&
	       world_now(world) < SIM_START + NATIVE_TTL &&
	       !(world->plan->sites[site] & (VIA_MIRROR | SMALL_CACHE)) &&
	       !config_is_redirected(world->plan, site);
}
