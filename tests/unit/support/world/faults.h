/* What kind of fault an event is, and which flows it may bear on. */
#pragma once

#include "tests/unit/support/world/world.h"

/* Whether what happens to that node may bear on the flow. */
bool involves(const struct flow *flow, unsigned node);
bool concerns(const struct flow *flow, const struct event *event);
/* The event changes which routers and uplinks a site has. */
bool changes_locators(const struct event *event);
/* The event changes which servers can be reached, or whom they hear. */
bool changes_servers(const struct event *event);
bool heals_silently(const struct event *event);
bool is_fault(const struct event *event);
