/* Inside the client's side of RFC 9437. */
#pragma once

#include "base/containers/limit.h"
#include "base/containers/list.h"
#include "base/containers/map.h"
#include "base/containers/tree.h"
#include "mapping-client/pubsub/pubsub.h"
#include "mapping-client/restart.h"

/*
 * A request's nonce is the top bit, the time in milliseconds, and zeros in which the server counts
 * its publications. So it rises over a restart, names its subscription in each Map-Notify, and
 * lies above a registrar's nonces, which are microseconds.
 */
#define NONCE_TOP (1ULL << 63)
#define NONCE_COUNT_BITS 21

/* The nonces that follow from one request. */
struct series {
	struct map_node node;
	struct pubsub_entry *subscription; /* NULL while it is not in use */
	uint64_t first, next;              /* `next` is the lowest that is still new */
};

struct pubsub_entry {
	struct tree_node node; /* unless it is leaving */
	struct link link;      /* in `due` or `rest` */
	struct pubsub *pubsub;
	struct timer timer;
	enum subscription_state {
		SUBSCRIPTION_DUE,
		SUBSCRIPTION_ASKED,
		SUBSCRIPTION_FAILED,
		SUBSCRIPTION_CONFIRMED,
	} state;
	bool listed;  /* in the configuration, and not just added for a cached mapping */
	bool leaving; /* it is only kept until its removal has been sent */
	unsigned failures;
	usec confirmed_at;
	/* Those of the last confirmed request and of the latest one. The server may use either. */
	struct series series[2];
	unsigned latest;
};

struct pubsub {
	struct net *net;
	struct pubsub_sink sink;
	void *ctx;
	struct pubsub_counters *counters;

	struct endpoint peer;
	struct addr local;
	struct xtr_id id;
	struct secret key;
	bool is_unsigned;
	usec renewal;

	struct tree subscriptions;
	struct tree listed; /* of bare nodes */
	struct map by_nonce;
	struct link due, rest;
	size_t count;                                /* on those two lists */
	size_t in_state[SUBSCRIPTION_CONFIRMED + 1]; /* leaving ones are not counted */
	unsigned failures;                           /* since the last confirmation */
	uint64_t last_nonce;
	struct timer pace;
	struct restart_guard restarts;
};

/* Each file uses only those above it here. answers.c comes last. */

/* series.c */
/* Returns the nonce for the subscription's next request. */
uint64_t series_begin(struct pubsub_entry *subscription);
struct series *series_find(const struct pubsub *pubsub, uint64_t nonce);
void series_end(struct series *series);

/* requests.c */
void subscription_enter(struct pubsub_entry *subscription, enum subscription_state state);
/* It no longer counts as a subscription, and its next request is a removal. */
void subscription_mark_leaving(struct pubsub_entry *subscription);
void subscription_drop(struct pubsub_entry *subscription);
void subscription_send(struct pubsub_entry *subscription);
void subscription_confirmed(struct pubsub_entry *subscription);
void subscription_failed(struct pubsub_entry *subscription, enum pubsub_answer answer);
/* For the timers of a subscription, and of the pace. */
void subscription_timer_fired(void *ctx);
void pubsub_send_due(void *ctx);

/* subscriptions.c */
/* One that covers the prefix or lies inside it, or NULL. */
struct pubsub_entry *subscription_near(const struct pubsub *pubsub, const struct prefix *eid);
