/* Pushes over UDP, and the immediate retrieval that the I bit asks for. */
#include "mapping-client/sync/private.h"
#include "wire/reply.h"

/* An immediate retrieval has no last message: it is over after this much silence. */
#define QUIET (3 * SECOND)
#define SKIPS_BELIEVED 2
#define COUNTER_IS_CLOCK (1ULL << 40)

void push_forget(struct peering *peering)
{
	peering->pushes = (struct pushes){0};
}

/* A renewal comes first, since the cause may be that the peer has lost our filters. */
static void mend_gap(struct peering *peering, const char *why)
{
	subscription_renew_by(peering, peering_now(peering) +
	                                       peering_backoff(peering, peering->pushes.gaps));
	peering->pushes.gaps += peering->state.immediate != IMMEDIATE_BROKEN;
	peering_event(peering, ON_PUSHES_MISSED, why);
	peering_wake(peering);
}

void immediate_answered(struct peering *peering, const struct map_subscribe *ack)
{
	struct pushes *pushes = &peering->pushes;

	if (peering->state.immediate != IMMEDIATE_ASKED)
		return;
	if (ack->immediate) {
		peering_event(peering, ON_IMMEDIATE_GRANTED, "the peer agreed");
		report_partial(peering, ack->partial);
		pushes->quiet_at = peering_now(peering) + QUIET;
	} else if (!ack->expiry) {
		mend_gap(peering, "the peer has lost our filters");
	} else {
		peering_event(peering, ON_PUSHES_MISSED, "the peer refused");
		report_trouble(peering, true, &peering->subscription.peer,
		               "immediate retrieval refused");
	}
}

bool immediate_is_over(struct peering *peering)
{
	struct pushes *pushes = &peering->pushes;

	if (peering->state.immediate == IMMEDIATE_FLOWING &&
	    peering_due(peering, pushes->quiet_at)) {
		peering_event(peering, ON_PUSHES_OVER, "the pushes have stopped");
		pushes->gaps = 0;
	}
	return peering->state.immediate == IMMEDIATE_IDLE;
}

static bool nonce_is_current(const struct peering *peering, uint64_t nonce)
{
	const struct subscription *subscription = &peering->subscription;

	return nonce && (nonce == subscription->acked_nonce ||
	                 (awaits_ack(peering) && nonce == subscription->message.nonce));
}

/*
 * A push's counter need only increase, so a skip shows a lost push only if the peer counts by 1.
 * A peer that has forgotten our subscription starts again at 1, under a newer nonce.
 */
static bool shows_loss(struct pushes *pushes, uint64_t counter)
{
	if (counter >= COUNTER_IS_CLOCK)
		return false;
	if (counter == pushes->counter + 1 || counter <= 1) {
		pushes->counts_by_one = true;
		return false;
	}
	return pushes->counts_by_one || ++pushes->skips <= SKIPS_BELIEVED;
}

static void accept_push(struct peering *peering, const struct map_reply *push, uint64_t counter)
{
	struct pushes *pushes = &peering->pushes;
	/* A skip without records is how premap-ms asks for a resync. */
	bool resync = !push->records.count && counter > pushes->counter + 1;
	bool gap = shows_loss(pushes, counter) ||
	           (resync && peering->state.immediate == IMMEDIATE_IDLE);

	pushes->nonce = push->nonce;
	pushes->counter = counter;
	if (push->records.count)
		pushes->quiet_at = peering_now(peering) + QUIET;
	/* This push is older than the standing transaction, whose retrieval has later records. */
	if (is_standing(peering))
		return;
	if (gap && !is_outdated(peering))
		mend_gap(peering, "a push was lost");
	peering->sync->counters->pushed_records += push->records.count;
	report_records(peering, SYNC_SUBSCRIBED, push->records);
}

bool push_receive(struct peering *peering, const struct datagram *datagram)
{
	const struct pushes *last = &peering->pushes;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply push;
	uint64_t counter;

	if (!map_reply_parse(&r, &push))
		return false;

	bool current = nonce_is_current(peering, push.nonce);
	bool sealed = reader_left(&r) == SEAL_SIZE;

	if (current && sealed &&
	    seal_verify(datagram->data, datagram->len, &peering->sync->conf.key, &counter) &&
	    (push.nonce > last->nonce || (push.nonce == last->nonce && counter > last->counter)))
		accept_push(peering, &push, counter);
	else if (current || sealed)
		peering->sync->counters->feed_forged++;
	return current || sealed;
}
