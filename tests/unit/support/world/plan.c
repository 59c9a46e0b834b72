#include "tests/unit/support/world/plan.h"

static bool any_site(const struct plan *plan, unsigned options)
{
	for (unsigned site = 0; site < plan->site_count; site++)
		if (plan->sites[site] & options)
			return true;
	return false;
}

bool plan_has_node(const struct plan *plan, unsigned node)
{
	if (is_router(node))
		return site_of(node) < plan->site_count &&
		       (node == place_of(node) || plan->sites[site_of(node)] & PAIR);
	if (node == MIRROR)
		return any_site(plan, VIA_MIRROR | REDIRECTED);
	return node == MS1 || plan->options & TWO_SERVERS;
}

unsigned plan_uplinks(const struct plan *plan, unsigned node)
{
	return has_option(plan, node, MULTIHOMED) ? 2 : 1;
}

static bool names_two_places(const struct plan *plan, const struct event *event)
{
	return plan_has_node(plan, event->other) && event->node != event->other &&
	       event->node == place_of(event->node) && event->other == place_of(event->other);
}

bool plan_allows(const struct plan *plan, const struct event *event)
{
	if (!plan_has_node(plan, event->node))
		return false;
	switch (event->kind) {
	case PARTITION:
		return names_two_places(plan, event);
	case NO_CARRIER:
	case SILENT_LINK:
		return is_router(event->node) && event->other < plan_uplinks(plan, event->node);
	case LAN_DOWN:
	case CHURN:
	case SCAN:
	case DELETION:
		return is_router(event->node);
	case RESTART:
		return has_option(plan, event->node, KERNEL);
	case FORGERY:
		return has_option(plan, event->node, CHECK_SOURCE);
	case PAUSE:
		return is_router(event->node) && is_router(event->other) &&
		       plan_has_node(plan, event->other);
	case PREFIX_MOVE:
	case HOST_MOVE:
		return names_two_places(plan, event) && is_router(event->node) &&
		       is_router(event->other);
	default:
		return true;
	}
}

bool plan_is_valid(const struct plan *plan)
{
	PLAN_EACH_EVENT (event, plan)
		if (!plan_allows(plan, event))
			return false;
	/* A server lets only a site's `rlocs` subscribe and retrieve. */
	if (plan->options & NO_SITE_RLOCS &&
	    (!(plan->options & STATE_DIR) || any_site(plan, SUBSCRIBE | BULK | REDIRECTED)))
		return false;
	for (unsigned site = 0; site < plan->site_count; site++)
		if (plan->sites[site] & SIDECAR && !(plan->sites[site] & LOOKUPS))
			return false;
	return plan->site_count >= 2;
}
