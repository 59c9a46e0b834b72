/*
 * The mapping client: one map-cache, filled by requests, subscriptions and bulk retrievals, and
 * kept fresh while it is in use. It knows no router; one observer hears all that happens.
 */
#pragma once

#include "mapping-client/cache/cache.h"
#include "mapping-client/pubsub/pubsub.h"
#include "mapping-client/sync/sync.h"
#include "wire/reply.h"

/* Look-ups under way. Each kind has its own limit, so that a prefetch never delays a miss. */
#define MISSES_MAX 16384
#define REFRESHES_MAX 16384
#define PREFETCHES_MAX 16384
#define NAMES_MAX 4096
/* Look-ups a second of hosts whose mapping is in doubt: in all, and in one entry. */
#define RECHECK_RATE 1000
#define ENTRY_RECHECK_RATE 8

#define CLIENT_COUNTERS(X)                                                                    \
	X(requests_sent, "Map-Requests sent to a Map-Resolver, retries included")             \
	X(requests_retried, "Map-Requests sent again")                                        \
	X(requests_merged, "Look-ups that joined one already under way")                      \
	X(requests_dropped, "Look-ups not made: too many were under way, or nobody to ask")   \
	X(requests_failed, "Look-ups that got no answer")                                     \
	X(requests_rechecked, "Look-ups made because packets met a mapping that is in doubt") \
	X(replies_received, "Map-Replies accepted")                                           \
	X(replies_narrowed, "Map-Replies that claimed too much, or missed the question")      \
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

struct client *client_new(struct net *net, const struct client_observer *observer, void *ctx);
void client_free(struct client *client);
/* Keeps the cache, the look-ups under way and unchanged subscriptions. */
void client_configure(struct client *client, const struct client_settings *settings);
struct cache *client_cache(struct client *client);
/* Empties the cache, and retrieves again what is subscribed or prefetched. */
void client_clear(struct client *client);

/* A link or a server is back: tries again now whatever waits after a failure. */
void client_hasten(struct client *client);
/* Checks each second whether that server answers, until it does. */
void client_doubt_server(struct client *client, const struct endpoint *server);

/*
 * The entry for a packet to that host. NULL means that the packet has to wait, and that the host
 * is being looked up. Packets that meet a provisional entry have it looked up again.
 */
struct cache_entry *client_resolve(struct client *client, const struct prefix *host,
                                   const struct addr *source);
/*
 * The host's mapping has been seen to be wrong. Asks one Map-Resolver after another until one says
 * something else, and believes that even against a subscription. `entry` may be NULL.
 */
void client_recheck(struct client *client, const struct prefix *host,
                    const struct cache_entry *entry);
/* The same, but first asks the Map-Server that told us of a change: it may be ahead of the others.
 */
void client_verify(struct client *client, const struct prefix *host, const struct endpoint *server);
/* An SMR has named the host: looks it up, unless a subscription keeps it current. True if it does.
 */
bool client_solicited(struct client *client, const struct prefix *host);
/* Looks a host up, cached or not. `source` may be NULL. False if nothing will come of it. */
bool client_ask(struct client *client, const struct prefix *host, const struct addr *source,
                enum origin origin);
/* `subnet` may be AFI_NONE, and gives the instance either way. */
bool client_ask_name(struct client *client, const struct name *name, const struct prefix *subnet);
/* Asks again for an entry. `solicited` marks the answer to an SMR. */
void client_refresh(struct client *client, const struct cache_entry *entry, bool solicited);
bool client_is_asking(const struct client *client, const struct prefix *host);
/* No Map-Resolver answers. */
bool client_is_unanswered(const struct client *client);
bool client_can_ask_names(const struct client *client);
/* The smoothed time from a request to its reply. */
usec client_round_trip(const struct client *client);

/* Takes Map-Replies and extension messages. False if the datagram is malformed. */
bool client_receive(struct client *client, const struct datagram *datagram);
/* A Map-Notify. True if it belongs to a subscription; else it may be a registrar's. */
bool client_take_notify(struct client *client, const struct datagram *datagram);
/* A Restart notice (wire/notice.h). True if it was new, and had a Map-Resolver's key. */
bool client_take_notice(struct client *client, const struct datagram *datagram);
/* As client_receive(), for a Map-Reply that the caller has parsed. */
void client_take_reply(struct client *client, const struct datagram *datagram,
                       const struct map_reply *reply);
/* A Map-Reply that could not be parsed answers nothing, but shows that its Map-Resolver lives. */
void client_take_unreadable(struct client *client, uint64_t nonce, const struct addr *from);

/* Where to count what bulk replies hold and we cannot use. */
void client_count_unsupported(struct client *client, uint64_t *counter);
const struct client_counters *client_counters(const struct client *client);
void client_stats(const struct client *client, struct stats *stats);
/* A row of `show peers`, or NULL past the last Map-Resolver. */
json_t *client_describe_resolver(const struct client *client, size_t index);
