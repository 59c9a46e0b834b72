/* Inside the sidecar. A prime is the datagram that makes the router ask; see socket.h. */
#pragma once

#include "itr-listener/env.h"
#include "itr-listener/trigger/hold.h"

#define PRIME_ROUTERS_MAX 8
#define TARGET_HOLDS_MAX 64

/* What the router has, or should have, of one mapping. */
struct target {
	struct tree_node node; /* the widest prefix around `host` with no more-specific */
	struct link by_age, in_queue;
	struct prime *prime;
	struct prefix host;
	uint64_t answer; /* a fingerprint of the mapping */
	usec primed_at;
	usec warm_until; /* when we think that the router's entry ends */
	usec keep_until; /* NEVER for what a subscription or bulk retrieval brought */
	bool needs_prime, needs_smr;
	bool served; /* `ready` runs to let the router install our Map-Reply */
	struct timer ready;
	struct hold **holds;
	size_t hold_count;
};

struct prime {
	const struct itr_env *env;
	struct client *client;
	struct cache *cache;
	struct tree targets;
	struct link by_age, synced; /* a target is on `synced` if it is kept for ever */
	struct timer ticker;
	struct recent early; /* hosts that were primed along with our own look-up */

	struct link urgent, later; /* the queues */
	struct bucket pace;
	struct timer pacer;
	void (*primed)(struct target *target, bool sent); /* its prime has left, or cannot */
	struct addr routers[PRIME_ROUTERS_MAX]; /* learnt from their requests, or from the route */
	size_t router_count;
};

static inline bool prime_serves(const struct prime *prime)
{
	return prime->env->conf->serve.count > 0;
}

/* queue.c */
void prime_queue_open(struct prime *prime);
/* Sends the target's prime and SMR, at the router's pace. */
void prime_enqueue(struct target *target, bool urgent);
/* False if the pace, or the want of a route, forbids it now. */
bool prime_send_now(struct prime *prime, const struct prefix *host);
void prime_learn_router(struct prime *prime, const struct addr *router);
