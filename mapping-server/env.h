/* What every part of the server shares: the network, the configuration and the counters. */
#pragma once

#include "base/log.h"
#include "base/net/net.h"
#include "lisp/unsupported.h"
#include "mapping-server/config.h"

#define SERVER_COUNTERS(X)                                                                 \
	X(requests_received, "Map-Requests received")                                      \
	X(name_requests, "Names asked for")                                                \
	X(replies_sent, "Map-Replies sent to requests")                                    \
	X(negative_replies, "Negative records sent")                                       \
	X(requests_forwarded, "Map-Requests forwarded to an ETR")                          \
	X(requests_limited, "Map-Requests dropped by reply-rate")                          \
	X(requests_dropped, "Map-Requests that cannot be answered, such as RLOC-probes")   \
	X(requests_refused, "EIDs asked for that the requester may not see")               \
	X(requests_held, "Map-Requests that waited for sites to register after the start") \
	X(restart_notices_sent, "Restart notices sent")                                    \
	X(review_notices_sent, "Review notices sent")                                      \
	X(notices_dropped, "Notices that were malformed, forged, old or not for us")       \
	X(malformed, "Datagrams and streams that did not parse")                           \
	X(unsupported, "Fields, records or messages that we cannot use")                   \
	X(unexpected, "Datagrams of a type that we do not take or did not ask for")        \
	X(mapping_changes, "Real changes of the table")                                    \
	X(subscribes_received, "Map-Subscribes accepted")                                  \
	X(subscribes_forged, "Map-Subscribes of no site, or with a wrong key")             \
	X(subscribes_replayed, "Map-Subscribes with an old nonce")                         \
	X(subscribes_redirected, "Map-Subscribes answered with a redirect")                \
	X(pushed_records_sent, "Records pushed")                                           \
	X(push_resyncs, "Times that a subscriber was made to retrieve again")              \
	X(pubsub_subscribed, "RFC 9437 subscriptions accepted, renewals included")         \
	X(pubsub_unsubscribed, "RFC 9437 removals accepted")                               \
	X(pubsub_refused, "RFC 9437 requests refused by policy")                           \
	X(pubsub_looked_up, "RFC 9437 requests answered as look-ups")                      \
	X(pubsub_replayed, "RFC 9437 requests with an old nonce")                          \
	X(pubsub_given_up, "RFC 9437 subscriptions that we ended")                         \
	X(pubsub_records_sent, "Records published by RFC 9437")                            \
	X(pubsub_notifies_sent, "Map-Notifies sent to subscribers, repeats included")      \
	X(pubsub_notifies_repeated, "Map-Notifies repeated for want of an Ack")            \
	X(bulk_transactions, "Bulk transactions completed")                                \
	X(bulk_records_sent, "Records sent in bulk")                                       \
	X(bulk_refused, "Map-Bulk-Requests refused")                                       \
	X(connections_refused, "Connections closed at once")                               \
	X(connections_timed_out, "Connections closed because they were silent or stalled") \
	X(mirror_rechecks, "Map-Requests sent to a mirrored server")                       \
	X(mirror_refused, "Mirrored records that would have taken a site's traffic")       \
	X(mirror_overflows, "Mirrored records that max-mappings left out")

struct server_env {
	struct net *net;
	const struct ms_conf *conf;     /* a reload replaces it */
	struct control *const *control; /* `*control` is where events go; it may be NULL */
	struct state_file *state;       /* may be NULL */
	struct revocations *revocations;
	struct server_counters {
		SERVER_COUNTERS(COUNTER_FIELD)
	} counters;
};

static inline usec env_now(const struct server_env *env)
{
	return clock_now(env->net->clock);
}

/* Counts a datagram that a parser refused. */
static inline void env_count_unparsed(struct server_env *env, const struct reader *r,
                                      const struct addr *from)
{
	if (r->status == WIRE_UNSUPPORTED)
		unsupported_dropped(&env->counters.unsupported, from);
	else
		env->counters.malformed++;
}
