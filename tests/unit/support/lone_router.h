/* A whole premap-itr on a host of the test's own. Unlike itr.h, it works beside ms_rig.h. */
#pragma once

#include "mapping-client/client.h"
#include "tests/unit/support/sim.h"

struct lone_router *lone_router_new(struct sim_host *host);
/* Safe on NULL. The host gets no more datagrams for it. */
void lone_router_free(struct lone_router *router);
/* An interface in `rlocs` has the host's first address. A bad text fails the test. */
void lone_router_configure(struct lone_router *router, const char *text);

struct client *lone_router_client(const struct lone_router *router);
/* The cached answer for an address, as "EID LOCATOR"; "EID -" if negative; "miss". */
const char *lone_router_cached(const struct lone_router *router, const char *address);
bool lone_router_is_registered(const struct lone_router *router);
bool lone_router_knows_away(const struct lone_router *router, const char *host);
uint64_t lone_router_unexpected(const struct lone_router *router);
