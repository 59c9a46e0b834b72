/*
 * Inside a sync. A peering is its dealings with one server: the configured one, or the target of a
 * redirect. An event only changes state and wakes the peering, whose step then does whatever that
 * state calls for. So nothing here re-enters, and a deadline is a plain field.
 *
 * Any file may read any field. Only the file that is named above a field writes it.
 */
#pragma once

#include "mapping-client/restart.h"
#include "mapping-client/sync/states.h"
#include "mapping-client/sync/sync.h"
#include "wire/bulk.h"
#include "wire/subscribe.h"

/* Both drafts' wait after a refusal "for local reasons". */
#define SYNC_LOCAL_WAIT (60 * SECOND)
#define SYNC_BACKOFF_FIRST (250 * MSEC)
#define SYNC_BACKOFF_MAX (30 * SECOND)

enum filter_progress {
	FILTER_IDLE,
	FILTER_WANTED,
	FILTER_ASKED,
	FILTER_REFUSED, /* for good */
};

struct sync_filter {
	struct filter filter;
	enum sync_kind kind;
	struct filter_request {
		enum filter_progress progress;
		usec not_before;
	} install,            /* subscription*.c */
	        fetch;        /* bulk.c and transaction.c */
	usec installed_until; /* subscription*.c; 0 if it is not installed */
};

struct filter_list {
	struct filter *at;
	size_t count;
};

/* subscription.c and subscription_ack.c */
struct subscription {
	struct addr peer;
	bool replace;   /* the null filter, which deletes all others, is still to be sent */
	bool scoped;    /* the peer redirects some destinations, so the null filter is not sent */
	bool wants_ack; /* send a Map-Subscribe even if there is no filter to install */
	bool full;      /* the peer's limit is reached */
	bool bulk;      /* the peer's B bit */
	struct filter_list removed; /* still to be deleted at the peer */
	usec not_before, renew_at, lease;
	usec acked_at;
	usec settles_at; /* until then, a peer that was long silent counts as partial */
	uint64_t acked_nonce;
	unsigned tries; /* since the last Ack */
	/* The last Map-Subscribe. Only one at a time awaits its Ack. */
	struct subscribe_message {
		enum subscribe_purpose {
			PURPOSE_NONE,
			PURPOSE_DELETE,
			PURPOSE_INSTALL,
			PURPOSE_IMMEDIATE,
		} purpose;
		uint64_t nonce;
		usec sent, retry_at;
		size_t removed_count, len;
		uint8_t data[LISP_DATAGRAM_MAX];
	} message;
};

/* push.c */
struct pushes {
	uint64_t nonce, counter; /* of the last one */
	usec quiet_at;
	unsigned gaps;
	unsigned skips;     /* counters that did not follow the one before */
	bool counts_by_one; /* some counter did */
};

/* connection.c */
struct bulk_connection {
	struct stream *stream;
	bool failing; /* TCP does not work, so pushes are taken over UDP */
	enum {
		BULK_ALLOWED,
		BULK_DOUBTED, /* the last standing request was prohibited */
		BULK_FORBIDDEN,
	} permission;
	unsigned failures; /* since the last whole retrieval */
	usec not_before, deadline;
	bool refused; /* the wait until `not_before` is at the peer's wish */
	size_t slice; /* work done since the loop last had its turn */
	struct timer resume;
};

/* bulk.c and transaction.c. One at a time, beside the standing one. */
struct bulk_transaction {
	bool open;
	uint32_t id;
	enum sync_kind kind;
	unsigned bad_kinds; /* a bit for each enum filter_kind that the peer does not support */
};

/* retrieval.c and report.c */
struct retrieval {
	usec since, refresh_at;
	uint32_t least_ttl;
	bool partial; /* the peer said that it may lack mappings */
};

/* redirect.c */
struct redirect {
	struct addr resolver;     /* for requests and TCP: a target, once it has acknowledged */
	unsigned hops, fallbacks; /* since the last Ack that was no redirect */
};

struct peering {
	struct sync *sync;
	unsigned index;
	struct timer wake;
	struct peering_states state; /* states.c */
	struct sync_filter *filters; /* peering.c */
	size_t filter_count;
	struct subscription subscription;
	struct pushes pushes;
	struct bulk_connection connection;
	struct bulk_transaction transaction;
	struct retrieval retrieval;
	struct redirect redirect;
};

struct sync {
	/* sync.c */
	struct net *net;
	struct sync_sink sink;
	void *ctx;
	struct sync_counters *counters;
	struct resolver_conf conf;   /* without its lists */
	struct filter_list lists[2]; /* by enum sync_kind */
	struct addr peer, local;
	uint32_t itr_id;
	struct restart_guard restarts;
	struct peering peerings[SYNC_PEERINGS];

	uint32_t last_transaction; /* bulk.c */
	uint64_t last_nonce;       /* subscription.c */
	/* redirect.c */
	struct filter_list scope; /* the destinations of peering 1; none if that is unused */
	struct timer rejoin;
};

#define EACH_FILTER(item, peering)                          \
	for (struct sync_filter *item = (peering)->filters; \
	     item && item < (peering)->filters + (peering)->filter_count; item++)

static inline usec peering_now(const struct peering *peering)
{
	return clock_now(peering->sync->net->clock);
}

static inline void peering_wake(struct peering *peering)
{
	timer_hasten(&peering->wake, 0);
}

/* Whether that time has come. If not, the peering wakes then. */
static inline bool peering_due(struct peering *peering, usec when)
{
	usec left = when - peering_now(peering);

	if (left > 0)
		timer_hasten(&peering->wake, left);
	return left <= 0;
}

static inline usec peering_backoff(const struct peering *peering, unsigned failures)
{
	return net_jitter(peering->sync->net,
	                  backoff(SYNC_BACKOFF_FIRST, SYNC_BACKOFF_MAX, failures));
}

static inline bool awaits_ack(const struct peering *peering)
{
	return peering->state.subscription == SUBSCRIPTION_ACK_WAIT ||
	       peering->state.subscription == SUBSCRIPTION_RETRYING;
}

static inline bool is_outdated(const struct peering *peering)
{
	return peering->state.retrieval == RETRIEVAL_DUE ||
	       peering->state.retrieval == RETRIEVAL_SUPERSEDED;
}

/* Pushes come over TCP. */
static inline bool is_standing(const struct peering *peering)
{
	return peering->state.connection >= CONNECTION_STANDING_PRESUMED;
}

/* The peer was out of reach for long, and its sites may still be registering again. */
static inline bool is_settling(const struct peering *peering)
{
	return peering_now(peering) < peering->subscription.settles_at;
}

static inline bool bulk_is_allowed(const struct peering *peering)
{
	return peering->sync->conf.bulk_enable && peering->connection.permission != BULK_FORBIDDEN;
}

/* Each file uses only those above it here. sync.c comes last. */

/* states.c. `why` is for the debug log. */
void peering_event(struct peering *peering, enum peering_event event, const char *why);

/* filters.c */
void filter_list_add(struct filter_list *list, const struct filter *filter);
void filter_list_clear(struct filter_list *list);
bool filter_list_covers(const struct filter_list *list, const struct filter *filter);
size_t peering_filter_count(const struct peering *peering, enum sync_kind kind);
size_t peering_installed_count(const struct peering *peering);

/* report.c */
/* `broken`: pushes may go unheard too. */
void report_unanswered(struct peering *peering, const struct addr *server, bool broken);
void report_trouble(struct peering *peering, bool refused, const struct addr *peer,
                    const char *format, ...) PRINTF_LIKE(4, 5);
/* Whether the peer says that some of its table is not yet known. */
void report_partial(struct peering *peering, bool partial);
void report_records(struct peering *peering, enum sync_kind kind, struct records records);

/* subscription.c */
/* Renews when it is time. True if the lease has just run out. */
bool subscription_check_lease(struct peering *peering);
/* Gives up a Map-Subscribe that got no Ack. True if the peer has just fallen silent. */
bool subscription_check_silence(struct peering *peering);
/* True if nothing is left to send or to wait for. */
bool subscription_step(struct peering *peering);
/* It has no filter to install, and only asks the configured peer whether it is redirected. */
bool subscription_only_joins(const struct peering *peering);
/* Stops waiting for an Ack. What the message was for is still to be done. */
void subscription_cancel(struct peering *peering);
void subscription_renew(struct peering *peering);
void subscription_renew_by(struct peering *peering, usec when);
/* After the delay, installs all filters in place of whatever the peer has. */
void subscription_restart(struct peering *peering, usec delay);
void subscription_hasten(struct peering *peering);
/* Sends nothing for that long. */
void subscription_suspend(struct peering *peering, usec wait);
/* Forgets what the last peer said. For redirect_turn_to(). */
void subscription_move(struct peering *peering, const struct addr *peer);
/* Whether the peer has redirected some destinations, and keeps our other filters. */
void subscription_set_scoped(struct peering *peering, bool scoped);
void subscription_set_lease(struct peering *peering, usec until);
/* Has a filter that the peering no longer has deleted at the peer. */
void subscription_remove(struct peering *peering, const struct sync_filter *item);
void subscription_delete(struct peering *peering);

/* push.c */
bool push_receive(struct peering *peering, const struct datagram *datagram);
void push_forget(struct peering *peering);
void immediate_answered(struct peering *peering, const struct map_subscribe *ack);
bool immediate_is_over(struct peering *peering);

/* transaction.c */
void transaction_take_reply(struct peering *peering, const struct bulk_reply *reply);
/* Its connection is gone. */
void transaction_abort(struct peering *peering);
void transaction_forget(struct peering *peering);

/* connection.c */
void connection_init(struct peering *peering);
/* Heeds its deadlines. */
void connection_step(struct peering *peering);
/* Connects if need be. True if a request may be sent now. */
bool connection_ready(struct peering *peering);
void connection_send(struct peering *peering, const struct bulk_request *request,
                     const struct filter_bytes *filters, size_t count);
void connection_hasten(struct peering *peering);
/* It has carried a whole retrieval, so its back-off starts anew. */
void connection_succeeded(struct peering *peering);
void connection_close(struct peering *peering, const char *why);
/* Also forgets what the peer said. */
void connection_forget(struct peering *peering, const char *why);
/* Closes it, and after the delay subscribes and retrieves again. */
void connection_restart(struct peering *peering, usec delay, const char *why);

/* bulk.c */
/* Marks the filters that a new retrieval fetches. */
void bulk_plan(struct peering *peering);
/* `stand`: the standing transaction is wanted. True if no filter is left to fetch. */
bool bulk_step(struct peering *peering, bool stand);

/* retrieval.c */
/* `settled`: the subscription has nothing left to send or to wait for. */
void retrieval_step(struct peering *peering, bool settled);

/* peering.c */
void peering_init(struct peering *peering, struct sync *sync, unsigned index,
                  void (*step)(void *peering));
/* Forgets all but the lease, and says nothing to the peer or the sink. */
void peering_reset(struct peering *peering);
/* Forgets all, and tells the sink that the peering's mappings are gone. */
void peering_end(struct peering *peering);
/* Takes the peering's share of the sync's filters. Those that stay keep their state. */
void peering_take_filters(struct peering *peering);

/* redirect.c */
void redirect_init(struct sync *sync);
/* Back at the configured peer, with no word to anyone. */
void redirect_reset(struct sync *sync);
void redirect_hasten(struct sync *sync);
/* Subscribes and retrieves at another peer from now on. */
void redirect_turn_to(struct peering *peering, const struct addr *peer);
void redirect_follow(struct peering *peering, const struct map_subscribe *ack);
/* The peer that we subscribe to has answered for itself. */
void redirect_confirm(struct peering *peering);
/* If that peer is a redirect's target, gives it up. */
void redirect_fail(struct peering *peering, const char *why);

/* subscription_ack.c */
void subscription_receive_ack(struct peering *peering, const struct datagram *datagram);
