/* Inside the mapping client. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-client/client.h"
#include "mapping-client/liveness.h"
#include "wire/reply.h"

struct resolver {
	struct client *client;
	const struct resolver_conf *conf; /* NULL in a free slot */
	struct addr addr;                 /* AFI_NONE while its name is unknown */
	struct sync *sync;
	struct pubsub *pubsub;
	bool follows_cache; /* `pubsub` has been given what the cache holds */
	usec heard_at;
	usec silent_since; /* 0 while it answers */
	bool missed;       /* its last request went unanswered, so others are asked first */
	usec refetch_at;   /* not before this are records fetched again that had no room */
};

enum request_class {
	REQUEST_MISS,
	REQUEST_REFRESH,
	REQUEST_PREFETCH,
	REQUEST_NAME,
	REQUEST_CLASSES,
};

struct request {
	struct tree_node by_host;
	struct map_node by_nonce, by_name;
	struct link link;
	struct client *client;
	struct timer timer;
	uint64_t nonce, key;
	struct prefix host;   /* AFI_NONE for a name */
	struct prefix source; /* AFI_NONE if there is none */
	enum request_class class;
	enum origin origin;
	bool solicited;
	bool recheck;   /* see client_recheck() */
	bool confirmed; /* a Map-Resolver has repeated the mapping that is in doubt */
	bool holds; /* packets wait for its first try, though a provisional entry has an answer */
	bool stand_in; /* its last try went to the server that had redirected us */
	bool for_name; /* it follows up a hint in the answer to a name */
	bool settled;  /* by other news; it lingers only to recognize its own reply */
	unsigned tries;
	usec first_sent_at, sent_at;
	size_t turn;                      /* which Map-Resolver was asked last */
	struct addr asked[RESOLVERS_MAX]; /* by turn */
	struct endpoint
	        informant; /* asked first, in place of a Map-Resolver; see client_verify() */
	struct name name;
};

struct client {
	struct net *net;
	const struct client_observer *observer;
	void *ctx;
	struct client_settings settings;
	struct cache cache;
	struct timer ticker;
	struct client_counters counters;

	/* A slot keeps its cache sources over reloads; `order` is the configuration's. */
	struct resolver slots[RESOLVERS_MAX], *order[RESOLVERS_MAX];
	usec round_trip;
	bool outage; /* it has been logged that none answers */

	struct link requests;
	struct tree by_host;
	struct map by_nonce, by_name;
	size_t pending[REQUEST_CLASSES];
	struct recent quiet; /* RFC 9301, 5.3: when each question may be asked again */
	struct recent rechecked;
	struct bucket rechecks;
	struct buckets entry_rechecks;
	struct liveness liveness;
};

#define CLIENT_TELL(client, event, ...)                                        \
	do {                                                                   \
		if ((client)->observer->event)                                 \
			(client)->observer->event((client)->ctx, __VA_ARGS__); \
	} while (0)

static inline bool request_is_at_informant(const struct request *request)
{
	return request->informant.addr.afi && request->tries == 1;
}

/* request.c */
#define RETRY_INTERVAL SECOND
/* The host's request, new or promoted, and not yet sent if new. NULL if a limit forbids it. */
struct request *request_obtain(struct client *client, const struct prefix *host,
                               const struct addr *source, enum origin origin, bool solicited);
bool request_ask(struct client *client, const struct prefix *host, const struct addr *source,
                 enum origin origin, bool solicited);
struct request *request_find(const struct client *client, uint64_t nonce);
bool request_was_sent_to(const struct request *request, const struct addr *addr);
/* Stops its retries and tells the observer. */
void request_settle(struct request *request);
/* Settles those that this entry answers. */
void requests_settle_by(struct client *client, const struct cache_entry *entry);
/* Sends it to a Map-Resolver that has not had it yet. False if there is none. */
bool request_try_another(struct request *request);
void requests_hasten(struct client *client);
void request_free(struct request *request);

/* request_reply.c: acts on the reply, and frees the request. */
void request_answered(struct request *request, const struct map_reply *reply,
                      const struct addr *from);

/* resolvers.c */
void resolvers_configure(struct client *client, const struct client_settings *settings);
void resolvers_release(struct client *client);
/* Sets the request's turn. NULL if nobody can be asked. */
struct resolver *resolver_choose(struct client *client, struct request *request);
/* One that answers, and has not been sent the request. Sets its turn. */
struct resolver *resolver_choose_another(struct client *client, struct request *request);
/* Some Map-Resolver has answered since then. */
bool resolvers_heard_since(const struct client *client, usec when);

void resolvers_liveness(void *ctx, const struct addr *server, enum liveness_news news);
/* The cache has been given a hint for that prefix: asks its ETR. */
void resolvers_follow_hint(struct client *client, const struct prefix *eid, enum origin origin);
/* Each second. */
void resolvers_tick(struct client *client);
void resolver_heard(struct client *client, const struct request *request, const struct addr *from);
void resolver_timed_out(struct client *client, const struct request *request);

/* pubsub/cached.c */
void cached_open(struct resolver *resolver);
void cached_close(struct resolver *resolver);
void cached_configure(struct resolver *resolver, size_t rank);
void cached_changed(struct client *client, const struct prefix *eid,
                    const struct cache_entry *entry);
void cached_cleared(struct resolver *resolver);
void cached_tick(struct resolver *resolver);
