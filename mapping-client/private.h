/* Inside the mapping client. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-client/client.h"
#include "wire/reply.h"

struct resolver {
	struct client *client;
	const struct resolver_conf *conf; /* NULL in a free slot */
	struct addr addr;                 /* AFI_NONE while its name is unknown */
	struct sync *sync;
	usec heard_at;
	usec silent_since; /* 0 while it answers */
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
	bool for_name; /* it follows up a hint in the answer to a name */
	bool settled;  /* by other news; it lingers only to recognize its own reply */
	unsigned tries;
	usec sent_at;
	size_t turn;                      /* which Map-Resolver was asked last */
	struct addr asked[RESOLVERS_MAX]; /* by turn */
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

	struct link requests;
	struct tree by_host;
	struct map by_nonce, by_name;
	size_t pending[REQUEST_CLASSES];
	struct recent quiet; /* RFC 9301, 5.3: when each question may be asked again */
};

#define CLIENT_TELL(client, event, ...)                                        \
	do {                                                                   \
		if ((client)->observer->event)                                 \
			(client)->observer->event((client)->ctx, __VA_ARGS__); \
	} while (0)

/* request.c */
struct request *request_find(const struct client *client, uint64_t nonce);
bool request_was_sent_to(const struct request *request, const struct addr *addr);
/* Stops its retries and tells the observer. */
void request_settle(struct request *request);
/* Settles those that this entry answers. */
void requests_settle_by(struct client *client, const struct cache_entry *entry);
void request_free(struct request *request);

/* request_reply.c: acts on the reply, and frees the request. */
void request_answered(struct request *request, const struct map_reply *reply,
                      const struct addr *from);

/* resolvers.c */
void resolvers_configure(struct client *client, const struct client_settings *settings);
void resolvers_release(struct client *client);
/* Sets the request's turn. NULL if nobody can be asked. */
struct resolver *resolver_choose(struct client *client, struct request *request);
void resolver_heard(struct client *client, const struct request *request, const struct addr *from);
void resolver_timed_out(struct client *client, const struct request *request);
