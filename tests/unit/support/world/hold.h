/* Which events end the time in which every packet of a flow is owed. See oracle.h. */
#pragma once

#include "tests/unit/support/world/world.h"

/* For a flow whose mapping is held or stored, as an event that concerns it begins or ends. */
void keep_or_end_hold(struct world *world, struct flow *flow, const struct event *event,
                      bool begins);
