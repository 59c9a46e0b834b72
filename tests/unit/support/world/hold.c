#include "tests/unit/support/world/hold.h"

#include "tests/unit/support/world/faults.h"
#include "tests/unit/support/world/mapping.h"
#include "tests/unit/support/world/reach.h"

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
	return far_sites(flow->route.itr->world, flow) & 1U << site_of(event->node) && !unnoticed;
}

/* The kernel leaves it to the daemon to judge a source that is the site's own in another instance.
 */
static bool looks_forged(const struct world *world, const struct flow *flow, unsigned site)
{
	EACH_HOST (host, world) {
		struct prefix own = config_prefix(host),
		              source = prefix_host(own.iid, &flow->from->eid.addr);

		if (host->site == site && flow->to->site == site && prefix_covers(&own, &source))
			return true;
	}
	return false;
}

/* Without a `state-dir`, a new daemon also has to ask for every mapping again. */
static bool spoils_restart(const struct world *world, const struct event *event)
{
	if (event->kind == RESTART || !is_fault(event))
		return false;
	return !(world->plan->options & STATE_DIR) || event->kind == LOSS ||
	       (is_router(event->node) && (event->kind != PARTITION || is_router(event->other)));
}

/* A new daemon has to find out again which hosts are away, and which links and locators are dead.
 */
static bool restart_is_seamless(const struct world *world, const struct flow *flow, unsigned site)
{
	EACH_HOST (host, world)
		if (host->kind == HOST_ROVER && host->moved_at &&
		    ((host->home == site && (host == flow->from || host == flow->to)) ||
		     world_now(world) < host->moved_at + DETECT_AND_RECOVER))
			return false;
	EACH_NODE (node, world)
		if (is_router(node->id) && site_of(node->id) != site && involves(flow, node->id) &&
		    node->running && (!node->conf || world_now(world) < node->started_at + RECOVER))
			return false;
	EACH_IN_FORCE (event, world)
		if (spoils_restart(world, event) && concerns(flow, event))
			return false;
	return world_now(world) >= flow->excused_until && !has_just_changed(world, flow) &&
	       !looks_forged(world, flow, site);
}

static bool stores_mapping(const struct world *world, const struct flow *flow,
                           const struct event *event)
{
	return event->kind == STOP && event->node == flow->route.itr->id &&
	       world->plan->options & STATE_DIR &&
	       !(far_sites(world, flow) & 1U << flow->from->site);
}

void keep_or_end_hold(struct world *world, struct flow *flow, const struct event *event,
                      bool begins)
{
	if (event->kind == RESTART ? restart_is_seamless(world, flow, site_of(event->node))
	                           : !changes_path_or_mapping(flow, event, begins))
		return;
	flow->held = false;
	flow->stored = stores_mapping(world, flow, event);
}
