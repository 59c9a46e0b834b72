/* What is owed in calm times: first packets, and those that go natively. See oracle.h. */
#pragma once

#include "tests/unit/support/world/world.h"

void end_calm(const struct world *world, struct flow *flow, const struct event *event);
bool is_calm(const struct world *world, const struct flow *flow, usec since);
/* `since` is when its name was recursed for or, without a look-up, now. */
bool first_packet_is_owed(const struct world *world, const struct flow *flow, usec since);
/* A mirror calls every unknown address "not registered yet", and such answers are soon doubted. */
bool native_must_go(const struct world *world, const struct flow *flow, usec sent);
bool native_must_not_wait(const struct flow *flow, const struct node *gateway);
