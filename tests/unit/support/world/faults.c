#include "tests/unit/support/world/faults.h"

bool involves(const struct flow *flow, unsigned node)
{
	return !is_router(node) || (flow->from->visited | flow->to->visited) & 1U << site_of(node);
}

bool concerns(const struct flow *flow, const struct event *event)
{
	return involves(flow, event->node) &&
	       (event->kind != PARTITION || involves(flow, event->other));
}

bool changes_locators(const struct event *event)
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

bool changes_servers(const struct event *event)
{
	return event->kind == PARTITION ||
	       (!is_router(event->node) && event->kind != RELOAD && event->kind != LOSS);
}

bool heals_silently(const struct event *event)
{
	return event->kind == SILENT_LINK || event->kind == PARTITION ||
	       (event->kind == OUTAGE && is_router(event->node));
}

bool is_fault(const struct event *event)
{
	return changes_locators(event) || changes_servers(event) || event->kind == LOSS ||
	       event->kind == RESTART;
}
