/* What the mapping client is given, and what it tells. client.h has its functions. */
#pragma once

#include "mapping-client/cache/cache.h"
#include "mapping-client/pubsub/pubsub.h"
#include "mapping-client/sync/sync.h"

#define CLIENT_COUNTERS(X)                                                                      \
	X(requests_sent, "Map-Requests sent to a Map-Resolver, retries included")               \
	X(requests_retried, "Map-Requests sent again")                                          \
	X(requests_merged, "Look-ups that joined one already under way")                        \
	X(requests_dropped, "Look-ups not made: too many were under way, or nobody to ask")     \
	X(requests_failed, "Look-ups that got no answer")                                       \
	X(requests_refused, "Map-Replies in which a Map-Resolver refused to tell us")           \
	X(requests_rechecked, "Look-ups made because something spoke against a cached mapping") \
	X(replies_received, "Map-Replies accepted")                                             \
	X(replies_narrowed, "Map-Replies that claimed too much, or missed the question")        \
	X(unknown_nonce, "Map-Replies dropped because we had not asked that peer for them")

struct client_counters {
	CLIENT_COUNTERS(COUNTER_FIELD)
	struct sync_counters syncs;
	struct pubsub_counters pubsubs;
};

/* Any member may be NULL. They may ask and look up, but not configure or clear. */
struct client_observer {
	cache_observer *changed;
	/* A Map-Request left. Either `host` or `name` is NULL. */
	void (*requested)(void *ctx, const struct prefix *host, const struct name *name,
	                  enum origin origin, const struct addr *resolver);
	/* A look-up that client_ask() accepted is over, with or without an answer. */
	void (*settled)(void *ctx, const struct prefix *host);
	/* Whether to cache this part of the answer to a name. NULL takes all. */
	bool (*wanted)(void *ctx, const struct prefix *eid);
	/* A name, asked for that subnet, lives in this entry. */
	void (*named)(void *ctx, const struct prefix *subnet, struct cache_entry *entry);
	/* Each second, for each entry in use. It must not use or touch entries. */
	void (*in_use)(void *ctx, struct cache_entry *entry);
	void (*retrieved)(void *ctx, const char *resolver);
	/* A server has left a message unanswered. */
	void (*unanswered)(void *ctx, const struct endpoint *server);
	/* One that had stopped answering is back. The client has ended its own back-offs. */
	void (*server_back)(void *ctx, const struct addr *server);
	/*
	 * A Map-Resolver does not know us as a router in that host's instance. True if a
	 * registration is under way that may change that: client_registered() then follows.
	 */
	bool (*refused)(void *ctx, const struct prefix *host);
};

/* All that it points at stays valid until the next client_configure() has returned. */
struct client_settings {
	const struct resolver_conf *resolvers; /* in order of preference */
	size_t resolver_count;
	const struct locator *rlocs; /* offered for replies over the other family; may be empty */
	size_t rloc_count;
	uint32_t itr_id, cache_size;
	uint32_t etr_widest[2]; /* the most that an ETR may claim, for IPv4 and IPv6 */
	struct xtr_id id;
};

struct client;
