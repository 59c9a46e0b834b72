/*
 * A target is one mapping as the routers have it, or should. This file gets it into them: it paces
 * primes and SMRs, and keeps held answers until every router that is well has fetched it. A prime
 * is the datagram that makes a router ask; see socket.h.
 */
#pragma once

#include "itr-listener/sidecar/routers.h"
#include "itr-listener/trigger/hold.h"

#define TARGET_HOLDS_MAX 1024
/* A router's entry ends within this time of when we think that it does. */
#define TARGET_END_MARGIN (2 * SECOND)

struct target {
	struct tree_node node; /* the widest prefix around `host` with no more-specific */
	struct link by_age, in_queue;
	struct targets *targets;
	struct prefix host;
	uint64_t answer; /* a fingerprint of the mapping */
	bool positive;
	usec keep_until; /* NEVER for what a subscription or bulk retrieval brought */
	usec primed_at, served_at;
	uint32_t until[ROUTERS_MAX]; /* clock_seconds(): when we think that each router's entry ends
	                              */
	router_set needs_prime, needs_smr;
	router_set prime_twice; /* their entry was about to end when they were primed */

	router_set awaited; /* primed, and yet to fetch it */
	struct timer ready; /* runs until the routers have it, or we give up on them */
	usec give_up_at;
	struct hold **holds;
	size_t hold_count;
};

struct targets {
	const struct itr_env *env;
	struct client *client;
	struct routers *routers;
	struct tree tree;
	struct link by_age, synced; /* a target is on `synced` if it is kept for ever */
	struct link urgent, later;  /* the queues */
	struct bucket pace;
	struct timer pacer;
	uint64_t fetched; /* times that a router has asked for what it was primed with */
};

static inline bool targets_served(const struct targets *targets)
{
	return targets->env->conf->serve.count > 0;
}

void targets_init(struct targets *targets, const struct itr_env *env, struct client *client,
                  struct routers *routers);
void targets_clear(struct targets *targets);
/* Whether the pace lets a prime that is in no queue leave now. */
bool targets_may_send(struct targets *targets);
/* NULL at the limit, unless it may `displace` the target that was wanted longest ago. */
struct target *target_obtain(struct targets *targets, const struct prefix *host, bool displace);
void target_free(struct target *target);
/* It is wanted now, and until then. */
void target_keep(struct target *target, usec until);
/* Those of the set whose entry ends before then. */
router_set target_lacking(const struct target *target, router_set set, usec when);
/* Those of the set whose entry may or may not have ended. */
router_set target_ending(const struct target *target, router_set set);
/* Whether a prime or an SMR is due, or a router has yet to fetch it. */
bool target_is_busy(const struct target *target);

/* These two send at the routers' pace. */
void target_prime(struct target *target, router_set set, bool urgent);
void target_solicit(struct target *target, router_set set);
/* Their primes have left, that long ago. */
void target_primed(struct target *target, router_set set, usec ago);
/* Keeps the hold, which may be NULL, until the target is no longer busy. */
void target_hold(struct target *target, struct hold *hold);
/* We have just answered those routers, with that TTL in minutes. */
void target_served(struct target *target, router_set set, uint32_t ttl);
