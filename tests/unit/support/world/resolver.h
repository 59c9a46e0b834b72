/*
 * A site's DNS resolver with premap's module: the real trigger sender, on a LAN that loses nothing.
 * Each host has a name. An answer that needed recursion is held, and one from the cache is not.
 */
#pragma once

#include "tests/unit/support/world/world.h"

typedef void resolver_callback(struct world *world, struct flow *flow, usec recursed_at);

struct resolver *resolver_new(struct world *world, unsigned site, resolver_callback *answered);
/* NULL is fine. */
void resolver_free(struct resolver *resolver);
/* The flow's source asks for its destination's address, unless it is asking already. */
void resolver_look_up(struct resolver *resolver, struct flow *flow);
/* As `send_status` of struct itr_ports. */
void resolver_take_status(void *router, const struct endpoint *to, const uint8_t *data, size_t len);
