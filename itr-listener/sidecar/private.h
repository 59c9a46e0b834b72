/* Inside the sidecar. */
#pragma once

#include "itr-listener/sidecar/prime.h"

#define PRIME_ROUTERS_MAX 8
#define TARGET_HOLDS_MAX 64

/* What the router has, or should have, of one mapping. */
struct target {
	struct tree_node node; /* the piece of the mapping around `host` */
	struct link by_age, in_queue;
	struct itr *itr;
	struct prefix host;
	uint64_t answer; /* a fingerprint of the mapping */
	usec probed_at;
	usec warm_until; /* when we think that the router's entry ends */
	usec keep_until; /* NEVER for what a sync brought */
	bool needs_probe, needs_smr;
	struct timer ready;
	struct hold **holds;
	size_t hold_count;
};

struct prime {
	struct tree targets;
	struct link by_age, fed; /* every target is on one */
	struct timer ticker;
	struct recent early; /* hosts that were probed along with our own look-up */

	struct link urgent, later; /* the queues */
	struct bucket pace;
	struct timer pacer;
	struct addr routers[PRIME_ROUTERS_MAX]; /* learnt from their requests, or from the route */
	size_t router_count;
};

static inline bool prime_serves(const struct itr *itr)
{
	return itr->conf->serve.count > 0;
}

/* prime.c: the target's probe has left, or cannot. */
void target_probed(struct target *target, bool sent);

/* prime_queue.c */
void prime_queue_open(struct itr *itr);
/* Sends the target's probe and SMR, at the router's pace. */
void prime_enqueue(struct target *target, bool urgent);
/* False if the pace, or the want of a route, forbids it now. */
bool prime_probe_now(struct itr *itr, const struct prefix *host);
void prime_learn_router(struct itr *itr, const struct addr *router);
