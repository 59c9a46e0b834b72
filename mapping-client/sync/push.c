/* Pushes over UDP, and the cycle of them that the I bit asks for. */
#include "mapping-client/sync/private.h"
#include "wire/reply.h"

/* A cycle has no last message: it is over after this much silence. */
#define CYCLE_QUIET (3 * SECOND)
#define SKIPS_BELIEVED 2
#define COUNTER_IS_CLOCK (1ULL << 40)

void push_cycle_ask(struct sync_part *part)
{
	part->pushes.cycle = CYCLE_ASKED;
	part->subscription.immediate = true;
	part_wake(part);
}

/* A renewal comes first, since the cause may be that the peer has lost our filters. */
static void mend_gap(struct sync_part *part)
{
	struct subscription *subscription = &part->subscription;
	struct pushes *pushes = &part->pushes;
	usec when = part_now(part) + part_backoff(part, pushes->gaps);

	pushes->gaps += pushes->cycle != CYCLE_BROKEN;
	pushes->cycle = CYCLE_BROKEN;
	if (!subscription->renew_at || when < subscription->renew_at)
		subscription->renew_at = when;
	part_wake(part);
}

void push_cycle_answered(struct sync_part *part, const struct map_subscribe *ack)
{
	struct pushes *pushes = &part->pushes;

	if (pushes->cycle != CYCLE_ASKED)
		return;
	if (ack->immediate) {
		pushes->cycle = CYCLE_FLOWING;
		pushes->quiet_at = part_now(part) + CYCLE_QUIET;
	} else if (!ack->expiry) {
		mend_gap(part);
	} else {
		pushes->cycle = CYCLE_BROKEN;
		part_trouble(part, true, &part->subscription.peer, "immediate retrieval refused");
	}
}

bool push_cycle_over(struct sync_part *part)
{
	struct pushes *pushes = &part->pushes;

	if (pushes->cycle == CYCLE_FLOWING && part_due(part, pushes->quiet_at)) {
		pushes->cycle = CYCLE_NONE;
		pushes->gaps = 0;
	}
	return pushes->cycle == CYCLE_NONE;
}

static bool nonce_is_current(const struct subscription *subscription, uint64_t nonce)
{
	return nonce && (nonce == subscription->acked_nonce ||
	                 (subscription->flight.purpose && nonce == subscription->flight.nonce));
}

/*
 * A counter need only increase, so a skip means loss only from a peer that counts by 1. One that
 * has lost us counts from the start again, but then under a newer nonce.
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

static void accept_push(struct sync_part *part, const struct map_reply *push, uint64_t counter)
{
	struct pushes *pushes = &part->pushes;
	/* A skip without records is how premap-ms asks for a resync. */
	bool resync = !push->records.count && counter > pushes->counter + 1;
	bool gap = shows_loss(pushes, counter) || (resync && pushes->cycle == CYCLE_NONE);

	pushes->nonce = push->nonce;
	pushes->counter = counter;
	pushes->quiet_at = part_now(part) + CYCLE_QUIET;
	/* It left before the standing transaction began, and the retrieval has later news. */
	if (part->retrieval.standing == STANDING_UP)
		return;
	if (gap && !part->stale)
		mend_gap(part);
	part->sync->counters->pushed_records += push->records.count;
	part_deliver(part, SYNC_SUBSCRIBED, push->records);
}

bool push_receive(struct sync_part *part, const struct datagram *datagram)
{
	const struct pushes *last = &part->pushes;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply push;
	uint64_t counter;

	if (!map_reply_parse(&r, &push))
		return false;

	bool current = nonce_is_current(&part->subscription, push.nonce);
	bool sealed = reader_left(&r) == SEAL_SIZE;

	if (current && sealed &&
	    seal_verify(datagram->data, datagram->len, &part->sync->conf.key, &counter) &&
	    (push.nonce > last->nonce || (push.nonce == last->nonce && counter > last->counter)))
		accept_push(part, &push, counter);
	else if (current || sealed)
		part->sync->counters->feed_forged++;
	return current || sealed;
}
