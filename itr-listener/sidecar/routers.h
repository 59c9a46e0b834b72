/*
 * The routers beside the sidecar: who they are, whether they work, and when one has restarted.
 *
 * A router is known by its address on the LAN, where primes go. Its Map-Requests come from a
 * locator instead, and its replies to our RLOC-probes tell which. A set of routers has a bit for
 * each.
 */
#pragma once

#include "itr-listener/env.h"

/* Beside those that we prime, as many others may ask us, and are sent SMRs. */
#define ROUTERS_MAX (2 * PRIME_ROUTERS_MAX)

typedef uint16_t router_set;

#define EACH_ROUTER_IN(index, set)                             \
	for (unsigned index = 0; index < ROUTERS_MAX; index++) \
		if ((set) >> index & 1)

/*
 * needs() says that those routers may lack what they were primed with: because they have
 * `restarted`, or else because they were out of reach. It comes from a timer or a reply, or within
 * routers_asking().
 */
struct routers *routers_new(const struct itr_env *env, struct client *client,
                            void (*needs)(void *ctx, router_set set, bool restarted), void *ctx);
void routers_free(struct routers *routers);
void routers_configure(struct routers *routers);
/* Call it before a prime. Without `prime.routers`, the route to one such host decides. */
void routers_find(struct routers *routers, const struct addr *host);

/* Those that get primes. */
router_set routers_primed(const struct routers *routers);
/* Those of them that are worth waiting for. */
router_set routers_well(const struct routers *routers);
/* Who that asker is. `awaited` have a prime for the same host, and have yet to ask. */
router_set routers_asking(struct routers *routers, const struct addr *asker, router_set awaited);
/* They were primed and have not asked. Three times in a row, and a router is no longer well. */
void routers_did_not_ask(struct routers *routers, router_set set);
/* They have asked for what they should have had. */
void routers_restarted(struct routers *routers, router_set set);

/* Returns those to which a prime has left. */
router_set routers_prime(struct routers *routers, router_set set, const struct addr *host);
void routers_solicit(struct routers *routers, router_set set, const struct prefix *host);
void routers_stats(const struct routers *routers, struct stats *stats);
