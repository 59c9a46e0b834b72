/* What the parts of the server share. */
#pragma once

#include "base/containers/limit.h"
#include "base/log.h"
#include "mapping-client/sync/sync.h"
#include "mapping-server/register/registration.h"
#include "mapping-server/server.h"
#include "mapping-server/table/names.h"
#include "mapping-server/table/statics.h"
#include "mapping-server/publish/work.h"

#define SERVER_COUNTERS(X)                                                                 \
	X(requests_received, "Map-Requests received")                                      \
	X(name_requests, "Names asked for")                                                \
	X(replies_sent, "Map-Replies sent to requests")                                    \
	X(negative_replies, "Negative records sent")                                       \
	X(requests_forwarded, "Map-Requests forwarded to an ETR")                          \
	X(requests_limited, "Map-Requests dropped by reply-rate")                          \
	X(requests_dropped, "Map-Requests that cannot be answered, such as probes")        \
	X(malformed, "Datagrams and streams that did not parse")                           \
	X(unsupported, "Datagrams with an unknown address family or LCAF")                 \
	X(unexpected, "Datagrams of a type that we do not take or did not ask for")        \
	X(mapping_changes, "Real changes of the table")                                    \
	X(subscribes_received, "Map-Subscribes accepted")                                  \
	X(subscribes_forged, "Map-Subscribes from a stranger or with a wrong key")         \
	X(subscribes_replayed, "Map-Subscribes with an old nonce")                         \
	X(subscribes_redirected, "Map-Subscribes answered with a redirect")                \
	X(pushed_records_sent, "Records pushed")                                           \
	X(push_resyncs, "Times that a subscriber was made to retrieve again")              \
	X(bulk_transactions, "Bulk transactions completed")                                \
	X(bulk_records_sent, "Records sent in bulk")                                       \
	X(bulk_refused, "Map-Bulk-Requests refused")                                       \
	X(connections_refused, "Connections closed at once")                               \
	X(connections_timed_out, "Connections closed because they were silent or stalled") \
	X(mirror_overflows, "Mirrored records that max-mappings left out")

struct server_counters {
	SERVER_COUNTERS(COUNTER_FIELD)
};

struct server {
	struct net *net;
	struct dns *dns; /* may be NULL */
	struct control *const *control;
	const struct ms_conf *conf;
	struct server_counters counters;
	struct work work;

	struct sites sites;
	struct table table;
	struct statics statics;
	struct names names;
	struct registration *registration;

	struct link waiting; /* Map-Requests, for DNS */
	size_t waiting_count;
	struct buckets reply_buckets;

	struct link subscribers; /* those with filters */
	size_t subscriber_count;
	struct map subscriber_ids; /* former ones too */

	struct link arrivals, connections;
	size_t arrival_count, connection_count, refused_count;
	size_t transaction_count, transaction_filters;
	struct buckets bulk_buckets;

	struct mirror *mirrors[MIRRORS_MAX];
	size_t mirror_count;
	struct sync_counters sync_counters;
};

static inline usec server_now(const struct server *server)
{
	return clock_now(server->net->clock);
}

/* Counts a datagram that a parser refused. */
static inline void server_count_unparsed(struct server *server, const struct reader *r,
                                         const struct addr *from)
{
	if (r->status != WIRE_UNSUPPORTED) {
		server->counters.malformed++;
		return;
	}
	server->counters.unsupported++;
	log_limited(LEVEL_WARNING, "dropped a message from %s: unknown address family or LCAF",
	            ADDR_TEXT(from));
}
