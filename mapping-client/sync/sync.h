/*
 * A sync keeps a copy of part of one Map-Resolver's table current, by subscription and by bulk
 * retrieval. It knows no cache: premap-itr, a mirror and the CLI each give it a sink.
 */
#pragma once

#include <jansson.h>

#include "base/daemon/stats.h"
#include "base/net/net.h"
#include "lisp/peer_conf.h"
#include "wire/record.h"

/* Peering 0 is with the Map-Resolver; peering 1 with where it redirected some destinations. */
#define SYNC_PEERINGS 2

enum sync_kind {
	SYNC_BULK,       /* matches a `bulk` filter, and is good for its TTL */
	SYNC_SUBSCRIBED, /* matches a `subscribe` filter, and is good while the lease lasts */
};

/* Any member may be NULL. None may free or configure the sync. */
struct sync_sink {
	/* Everything is about to come again. */
	void (*begin)(void *ctx, unsigned peering);
	/* A mapping, a hint or a withdrawal. More specific ones come before the one around them. */
	void (*record)(void *ctx, unsigned peering, enum sync_kind kind,
	               const struct record *record);
	/*
	 * Everything has come: what did not since begin() no longer exists. Beside a subscription,
	 * filters that cannot be retrieved for 2 minutes are left out; their records may follow.
	 */
	void (*end)(void *ctx, unsigned peering);
	/* The subscription lives until then; 0 if it has ended. */
	void (*lease)(void *ctx, unsigned peering, usec until);
	/* The peer refused something or failed. The sync has logged it, and goes on by itself. */
	void (*trouble)(void *ctx, bool refused, const char *text);
	/* That server may be gone, so changes may go unheard until the next end(). */
	void (*broken)(void *ctx, unsigned peering, const struct endpoint *server);
	/*
	 * The server has just started. Until the next begin(), which follows once it knows better,
	 * what it leaves out may still exist: at end(), and inside a record.
	 */
	void (*partial)(void *ctx, unsigned peering);
	/* A message or connection to that server failed. Call sync_hasten() when it is back. */
	void (*unanswered)(void *ctx, const struct endpoint *server);
};

#define SYNC_COUNTERS(X)                                                            \
	X(subscribes_sent, "Map-Subscribes sent")                                   \
	X(subscribe_acks, "Map-Subscribe-Acks accepted")                            \
	X(redirects, "Redirects followed")                                          \
	X(pushed_records, "Records that came by push")                              \
	X(bulk_records, "Records that came by bulk retrieval")                      \
	X(retrievals, "Retrievals completed")                                       \
	X(feed_refusals, "Subscriptions, retrievals and filters that were refused") \
	X(feed_breaks, "Bulk connections that failed or broke")                     \
	X(feed_forged, "Acks and pushes dropped as forged, replayed or not asked for")

struct sync_counters {
	SYNC_COUNTERS(COUNTER_FIELD)
	uint64_t *unsupported; /* the daemon's own counter, or NULL */
};

struct sync;

/* Does nothing until it is configured. Several syncs may share the counters. */
struct sync *sync_new(struct net *net, const struct sync_sink *sink, void *ctx,
                      struct sync_counters *counters);
/* Says nothing to the peer, and nothing to the sink. */
void sync_free(struct sync *sync);
/* Copies `conf`. What has not changed goes on undisturbed. Without filters the sync only asks
 * whether it is redirected. */
void sync_configure(struct sync *sync, const struct resolver_conf *conf, const struct addr *peer,
                    uint32_t itr_id);
/* The sink has lost its contents: fetch everything again. */
void sync_restart(struct sync *sync);
/* A server or a link is back: tries again now what waits after a failure. */
void sync_hasten(struct sync *sync);
/* Offer it each Restart notice (wire/notice.h). True if it was new, and had our key. */
bool sync_take_notice(struct sync *sync, const struct datagram *datagram);
/* Deletes the subscription at the peer, in one try. */
void sync_unsubscribe(struct sync *sync);

/* Offer it each extension message, and each Map-Reply that no request awaits. True if taken. */
bool sync_receive(struct sync *sync, const struct datagram *datagram);

/*
 * Where a Map-Request for that EID (NULL for a name) should go: to a redirect's target while
 * that is known to live, else to the configured peer.
 */
struct addr sync_resolver_for(const struct sync *sync, const struct prefix *eid);
/* It is the configured peer, or the target of a redirect. */
bool sync_uses(const struct sync *sync, const struct addr *server);
/* Stores the targets of its redirects, which are two at most. Returns how many. */
size_t sync_redirects(const struct sync *sync, struct addr *targets);
/* That server does not answer: subscribes anew, or if it is a redirect's target, falls back. */
void sync_resolver_failed(struct sync *sync, const struct addr *addr);
/* After end(): the peering has been told all about some of these addresses, by a prefix filter. */
bool sync_speaks_for(const struct sync *sync, unsigned peering, const struct prefix *eid);
/* Adds the members "subscription", "retrieval" and "redirect" to a row of `show peers`. */
void sync_describe(const struct sync *sync, json_t *row);
