/* What the listener and the sidecar may know. Anything else is given to the part's *_new(). */
#pragma once

#include "itr-listener/config.h"
#include "router/env.h"

#define ITR_COUNTERS(X)                                                                           \
	X(triggers_received, "Triggers accepted")                                                 \
	X(triggers_refused,                                                                       \
	  "Triggers from a wrong sender or link, or unsigned, stale or replayed")                 \
	X(triggers_malformed, "Datagrams to the listener that are not triggers")                  \
	X(triggers_items, "Names and addresses in triggers, with those of remembered names")      \
	X(triggers_asked, "Names and addresses in triggers that were looked up")                  \
	X(triggers_ignored, "Names and addresses in triggers that there is no use in asking")     \
	X(triggers_cached, "Addresses in triggers that were cached already")                      \
	X(triggers_recalled, "Names in triggers whose addresses we remembered")                   \
	X(triggers_limited, "Names and addresses in triggers that were over the rate or a limit") \
	X(return_paths_announced, "Probes sent to have a far site fetch our mapping")             \
	X(return_paths_fetched, "Look-ups made because a far site announced itself")              \
	X(requests_served, "Map-Requests of a local router that were answered")                   \
	X(serve_refused, "Map-Requests to a `serve` address from or for a stranger")              \
	X(primes_sent, "Datagrams sent to make the router fetch a mapping")                       \
	X(router_restarts, "Times that a router was found to have lost what was primed")          \
	X(primes_dropped, "Mappings not primed, for the limit or for want of a route")

struct itr_counters {
	ITR_COUNTERS(COUNTER_FIELD)
};

struct next_hops {
	size_t count; /* 0 if the router is on this host */
	struct addr at[PRIME_ROUTERS_MAX];
	/* The device that takes the packets. A router on this host makes it at its start. */
	unsigned link;
};

/* The sockets that `struct net` lacks. Each is needed only where its part is configured. */
struct itr_ports {
	/* From the listener's socket. */
	void (*send_status)(void *ctx, const struct endpoint *to, const uint8_t *data, size_t len);
	/* From a `serve` address. */
	void (*send_served)(void *ctx, const struct endpoint *to, const struct addr *from,
	                    const uint8_t *data, size_t len);
	/* Sends a datagram for that host to that router or, for NULL, by this host's routes. */
	bool (*send_prime)(void *ctx, const struct addr *host, const struct addr *router);
	/*
	 * Each second; may be NULL. Finds the routers to which this host's routes lead for that
	 * remote host, which may be NULL, and renews what send_prime() knows of the way to each
	 * router.
	 */
	void (*find_routers)(void *ctx, const struct addr *host, struct next_hops *hops);
};

/* Only itr.c writes it. A reload replaces `conf`, so a part keeps no pointer into that. */
struct itr_env {
	struct net *net;
	const struct itr_ports *ports;
	void *ctx;             /* of `ports` */
	struct daemon *daemon; /* whose control socket gets the events */
	struct itr_counters *counters;
	const struct itr_conf *conf;
	const struct router_env *router; /* for the messages of router/control/direct.h */
};
