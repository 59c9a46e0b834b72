/* Whether the routers of a flow can learn, or can hold, the mappings that it needs. See oracle.h.
 */
#pragma once

#include "tests/unit/support/world/world.h"

bool is_checked(const struct world *world, const struct flow *flow);
/* A bit for each site whose routers a mapping that the flow needs may name. */
unsigned far_sites(const struct world *world, const struct flow *flow);
bool is_restarting(const struct world *world, const struct flow *flow);
bool can_learn(const struct world *world, const struct flow *flow);
bool may_be_evicted(const struct world *world, const struct flow *flow);
/* A prefix and the host's mapping inside it are sent with the shorter of their TTLs. */
bool has_short_ttl(const struct world *world, const struct host *host);
bool has_silent_failure(const struct world *world, const struct flow *flow);
/* The routers or links of one of the flow's sites have, too lately for all to have noticed. */
bool has_just_changed(const struct world *world, const struct flow *flow);
bool can_hold(const struct world *world, const struct flow *flow);
