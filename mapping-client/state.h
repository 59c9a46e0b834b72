/* The state of the mapping client. Only the files of this folder and pubsub/cached.c see it. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-client/liveness.h"
#include "mapping-client/observer.h"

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

/* Each has its own limit and number of tries, so that a prefetch never delays a miss. */
enum request_class {
	REQUEST_MISS,
	REQUEST_REFRESH,
	REQUEST_PREFETCH,
	REQUEST_NAME,
	REQUEST_CLASSES,
};

struct request {
	struct tree_node by_host;
	struct map_node by_name;
	struct link link;
	struct client *client;
	struct exchange exchange;
	uint64_t key;         /* of the question, in `quiet` */
	struct prefix host;   /* AFI_NONE for a name */
	struct prefix source; /* AFI_NONE if there is none */
	enum request_class class;
	enum origin origin;
	struct bucket *budget; /* of the doubt that it settles, or NULL; see doubt.h */
	uint32_t budget_rate;
	bool solicited; /* we have been told of a change, so a denial is believed */
	bool recheck;   /* the cached mapping has been seen to be wrong, even if it is subscribed */
	bool review;    /* it only asks whether the cached mapping still holds */
	bool confirmed; /* a Map-Resolver has repeated the mapping that is in doubt */
	bool holds; /* packets wait for its first try, though a provisional entry has an answer */
	bool stand_in;  /* its last try went to the server that had redirected us */
	bool last_word; /* it repeats a refused look-up, now that we have registered */
	bool for_name;  /* it follows up a hint in the answer to a name */
	bool settled;   /* by other news; it lingers only to recognize its own reply */
	usec first_sent_at, sent_at;
	size_t turn;                      /* which Map-Resolver was asked last */
	struct addr asked[RESOLVERS_MAX]; /* by turn */
	struct endpoint informant;        /* asked first, for DOUBT_MOVED */
	struct name name;
};

/* The search for unreviewed entries. */
struct review_walk {
	struct timer timer;
	struct tree_walk at;
	unsigned count; /* of walks since the last news */
	bool begun;     /* something has once been marked */
	bool found;     /* by this walk, so there must be another */
	struct bucket purges;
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
	bool refused; /* a look-up has been, since our last registration was accepted */
	bool outage;  /* it has been logged that none answers */

	struct link requests;
	struct tree by_host;
	struct map by_name;
	struct exchanges exchanges;
	void (*answered)(struct request *request, const struct map_reply *reply,
	                 const struct addr *from);
	size_t pending[REQUEST_CLASSES];
	struct recent quiet;    /* RFC 9301, 5.3: when each question may be asked again */
	struct recent doubted;  /* when each entry may be doubted again for the same reason */
	struct buckets budgets; /* of doubts: one for each locator or reason */
	struct bucket budget;   /* of all doubts */
	struct liveness liveness;
	struct review_walk review;
};

#define CLIENT_TELL(client, event, ...)                                        \
	do {                                                                   \
		if ((client)->observer->event)                                 \
			(client)->observer->event((client)->ctx, __VA_ARGS__); \
	} while (0)

static inline bool request_is_at_informant(const struct request *request)
{
	return request->informant.addr.afi && request->exchange.tries == 1;
}
