/*
 * Subscriptions at one Map-Resolver by RFC 9437. It knows no cache: premap-itr and the CLI each
 * give it a sink.
 *
 * A subscription is a Map-Request of its own, apart from any look-up. Its nonce has to rise, and so
 * can be guessed: only signed Map-Notifies are believed, and never a Map-Reply.
 */
#pragma once

#include <jansson.h>

#include "base/daemon/stats.h"
#include "base/net/net.h"
#include "lisp/peer_conf.h"
#include "wire/reply.h"

#define PUBSUB_MAX 65536 /* prefixes at one Map-Resolver */

enum pubsub_answer {
	PUBSUB_CONFIRMED,
	PUBSUB_IGNORED, /* an ordinary Map-Reply came */
	PUBSUB_REFUSED,
	PUBSUB_UNANSWERED,
};

/* They may add and remove prefixes, but not free or configure. */
struct pubsub_sink {
	/* A mapping, a hint, a negative record or a withdrawal. `confirms`: nothing has changed. */
	void (*record)(void *ctx, const struct record *record, bool confirms);
	/* What came of a request; a confirmation's records follow. A failed one is tried again. */
	void (*answered)(void *ctx, const struct prefix *eid, enum pubsub_answer answer);
};

#define PUBSUB_COUNTERS(X)                                                                   \
	X(pubsub_requests, "RFC 9437 requests sent, to subscribe, renew or unsubscribe")     \
	X(pubsub_confirmed, "RFC 9437 subscriptions confirmed, renewals included")           \
	X(pubsub_declined, "RFC 9437 subscriptions refused, ended or answered as a look-up") \
	X(pubsub_records, "Records that came in RFC 9437 publications")                      \
	X(pubsub_forged, "RFC 9437 Map-Notifies dropped for a wrong key or an old nonce")    \
	X(pubsub_overflows, "Mappings not subscribed to, because too many are")

struct pubsub_counters {
	PUBSUB_COUNTERS(COUNTER_FIELD)
};

struct pubsub;

/* Does nothing until it is configured. Several may share the counters. */
struct pubsub *pubsub_new(struct net *net, const struct pubsub_sink *sink, void *ctx,
                          struct pubsub_counters *counters);
/* Says nothing to the peer. Safe on NULL. */
void pubsub_free(struct pubsub *pubsub);
/* Subscribes to the prefixes that `conf` lists. True if one is no longer listed. Copies `conf`. */
bool pubsub_configure(struct pubsub *pubsub, const struct resolver_conf *conf,
                      const struct addr *peer, const struct xtr_id *id);

/* Subscribes, unless a subscription covers the prefix. It replaces those added inside it. */
void pubsub_add(struct pubsub *pubsub, const struct prefix *eid);
/* Undoes pubsub_add(). True if that ends a subscription, which covered what is inside too. */
bool pubsub_remove(struct pubsub *pubsub, const struct prefix *eid);
void pubsub_remove_added(struct pubsub *pubsub);
/* Before pubsub_free(): ends up to 256 subscriptions at the peer, in one try. */
void pubsub_unsubscribe(struct pubsub *pubsub);
/* Some listed prefix overlaps this one. */
bool pubsub_lists(const struct pubsub *pubsub, const struct prefix *eid);

/* The peer may have lost our subscriptions, or the sink their records: asks for all again. */
void pubsub_renew(struct pubsub *pubsub);
/* A server or a link is back: tries again now what waits after a failure. */
void pubsub_hasten(struct pubsub *pubsub);

/* Offer it each Map-Notify. False for one that may be meant for a registrar. */
bool pubsub_take_notify(struct pubsub *pubsub, const struct datagram *datagram);
/* Offer it each Map-Reply that no look-up awaits. True if it answers a subscription. */
bool pubsub_take_reply(struct pubsub *pubsub, const struct map_reply *reply);
/* Offer it each Restart notice (wire/notice.h). True if it was new, and had our key. */
bool pubsub_take_notice(struct pubsub *pubsub, const struct datagram *datagram);

/* Adds the member "pubsub" to a row of `show peers`. */
void pubsub_describe(const struct pubsub *pubsub, json_t *row);
