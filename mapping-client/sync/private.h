/*
 * Inside a sync. An event only changes state and wakes its part; the part's step then does
 * whatever that state calls for. So nothing here re-enters, and a deadline is a plain field.
 */
#pragma once

#include "mapping-client/sync/sync.h"
#include "wire/subscribe.h"

/* Both drafts' wait after a refusal "for local reasons". */
#define SYNC_LOCAL_WAIT (60 * SECOND)

enum filter_progress {
	FILTER_IDLE,
	FILTER_WANTED,
	FILTER_ASKED,
	FILTER_REFUSED, /* for good */
};

struct sync_filter {
	struct filter filter;
	enum sync_kind kind;
	struct filter_errand {
		enum filter_progress progress;
		usec not_before;
	} install, fetch;
	usec installed_until; /* 0 if it is not installed */
};

struct filter_list {
	struct filter *at;
	size_t count;
};

enum subscribe_purpose {
	PURPOSE_NONE,
	PURPOSE_DELETE,
	PURPOSE_INSTALL,
	PURPOSE_REPLACE, /* install, after the null filter */
	PURPOSE_IMMEDIATE,
};

struct subscription {
	struct addr peer;
	bool replace;   /* the null filter is still to be sent */
	bool no_null;   /* it would only bring the same scoped redirect again */
	bool probe;     /* an Ack is wanted even if there is no filter */
	bool immediate; /* I is still to be sent */
	bool full;      /* the peer's limit is reached */
	bool bulk;      /* the peer's B bit */
	bool overdue;   /* no answer will come soon, so bulk filters do not wait for one */
	struct filter_list removed;
	usec not_before, renew_at, lease;
	uint64_t acked_nonce;
	unsigned tries; /* since the last Ack */
	/* The one message that awaits its Ack. */
	struct flight {
		enum subscribe_purpose purpose;
		uint64_t nonce;
		usec sent, retry_at;
		size_t removed_count, len;
		uint8_t data[LISP_DATAGRAM_MAX];
	} flight;
};

struct pushes {
	/* Of what the I bit asked for. */
	enum {
		CYCLE_NONE,
		CYCLE_ASKED,
		CYCLE_FLOWING,
		CYCLE_BROKEN,
	} cycle;
	uint64_t nonce, counter; /* of the last one */
	usec quiet_at;
	unsigned gaps;
	unsigned skips;     /* counters that did not follow the one before */
	bool counts_by_one; /* some counter did */
};

struct retrieval {
	struct stream *stream;
	bool connected;
	enum {
		STANDING_NONE,
		STANDING_ASKED,
		STANDING_UP,
	} standing;
	bool presumed;      /* it is up only in that the peer has not refused it */
	bool failing;       /* so pushes are taken over UDP meanwhile */
	bool prohibited;    /* for good */
	bool disowned;      /* the last standing request was prohibited */
	unsigned failures;  /* since the last whole retrieval */
	unsigned bad_kinds; /* a bit for each enum filter_kind that the peer does not support */
	usec not_before, stall_at, presume_at;
	size_t slice; /* work done since the loop last had its turn */
	struct timer resume;
	/* One at a time, beside the standing one. */
	struct transaction {
		bool open;
		uint32_t id;
		enum sync_kind kind;
	} transaction;
};

struct sync_part {
	struct sync *sync;
	unsigned index;
	struct timer wake;
	struct addr
	        resolver; /* for requests and TCP; a redirect's target once it has acknowledged */
	struct sync_filter *filters;
	size_t filter_count;
	bool stale;   /* everything has to come again */
	bool syncing; /* between begin() and end() */
	usec syncing_since;
	uint32_t least_ttl;
	usec refresh_at;
	unsigned hops, fallbacks; /* since the last Ack that was no redirect */
	struct subscription subscription;
	struct pushes pushes;
	struct retrieval retrieval;
};

struct sync {
	struct net *net;
	struct sync_sink sink;
	void *ctx;
	struct sync_counters *counters;
	struct resolver_conf conf;   /* without its lists */
	struct filter_list lists[2]; /* by enum sync_kind */
	struct addr peer;
	uint32_t itr_id, last_transaction;
	uint64_t last_nonce;
	struct filter_list scope; /* the destinations of part 1; none if that is unused */
	struct timer rejoin;
	struct sync_part parts[SYNC_PARTS];
};

#define PART_FILTERS(item, part)                         \
	for (struct sync_filter *item = (part)->filters; \
	     item && item < (part)->filters + (part)->filter_count; item++)

static inline usec part_now(const struct sync_part *part)
{
	return clock_now(part->sync->net->clock);
}

/* sync_filters.c */
void filter_list_add(struct filter_list *list, const struct filter *filter);
void filter_list_clear(struct filter_list *list);
bool filter_list_covers(const struct filter_list *list, const struct filter *filter);
/* Takes the part's share of the sync's filters. Those that stay keep their state. */
void part_take_filters(struct sync_part *part);
size_t part_filter_count(const struct sync_part *part, enum sync_kind kind);
size_t part_installed_count(const struct sync_part *part);

/* sync_part.c */
void part_init(struct sync_part *part, struct sync *sync, unsigned index);
/* Forgets all, and says nothing to the peer or the sink. */
void part_reset(struct sync_part *part);
/* As part_reset(), and tells the sink that the part's mappings are gone. */
void part_end(struct sync_part *part);
/* Closes the connection, and after the delay subscribes and retrieves again. */
void part_restart(struct sync_part *part, usec delay);
void part_wake(struct sync_part *part);
/* Whether that time has come. If not, the part wakes then. */
bool part_due(struct sync_part *part, usec when);
/* The first is below a second; each is twice the one before, up to half a minute. */
usec part_backoff(const struct sync_part *part, unsigned failures);
void part_deliver(struct sync_part *part, enum sync_kind kind, struct records records);
void part_trouble(struct sync_part *part, bool refused, const struct addr *peer, const char *format,
                  ...) PRINTF_LIKE(4, 5);

/* sync_subscribe.c */
/* True if nothing is left to send or to wait for. */
bool subscription_step(struct sync_part *part);
/* Forgets the message that awaits its Ack. What it was for is still to be done. */
void subscription_cancel(struct sync_part *part);
void subscription_renew(struct sync_part *part);
/* Turns to another peer, and forgets what the last one said. */
void subscription_move(struct sync_part *part, const struct addr *peer);
void subscription_set_lease(struct sync_part *part, usec until);
void subscription_delete(struct sync_part *part);

/* sync_ack.c */
void ack_receive(struct sync_part *part, const struct datagram *datagram);

/* sync_push.c */
bool push_receive(struct sync_part *part, const struct datagram *datagram);
void push_cycle_ask(struct sync_part *part);
void push_cycle_answered(struct sync_part *part, const struct map_subscribe *ack);
bool push_cycle_over(struct sync_part *part);

/* sync_connection.c */
void connection_init(struct sync_part *part);
/* Connects if need be. True if a request may be sent now. */
bool connection_ready(struct sync_part *part);
void connection_await(struct sync_part *part);
void connection_check(struct sync_part *part);
void connection_close(struct sync_part *part);
void connection_fail(struct sync_part *part, const char *why);
/* Also forgets what the peer said. */
void connection_forget(struct sync_part *part);

/* sync_retrieval.c */
bool retrieval_allowed(const struct sync_part *part);
/* `stand`: the standing transaction is wanted. True if no filter is left to fetch. */
bool retrieval_step(struct sync_part *part, bool stand);
/* A peer need not answer the standing request before it has a push: silence is consent. */
void retrieval_presume(struct sync_part *part);
/* Takes one reply from the stream, as a handler's input() does. */
size_t retrieval_input(struct sync_part *part, const uint8_t *data, size_t len);

/* sync_redirect.c */
void redirect_init(struct sync *sync);
void redirect_follow(struct sync_part *part, const struct map_subscribe *ack);
/* The peer that we subscribe to has answered for itself. */
void redirect_confirm(struct sync_part *part);
/* If that peer is a redirect's target, gives it up. */
void redirect_fail(struct sync_part *part, const char *why);
