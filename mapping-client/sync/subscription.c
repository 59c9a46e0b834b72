/* Sending Map-Subscribes, one at a time (draft-subscribe-05, 4). */
#include "mapping-client/sync/private.h"

/* Leaves room for the header, the digest, and an Ack whose filters are a little longer. */
#define BATCH_BYTES 1024
#define BATCH_FILTERS 255
#define RETRY_MAX (8 * SECOND)
#define TRIES_UNTIL_OVERDUE 2

struct batch {
	struct filter_bytes at[BATCH_FILTERS];
	size_t count, bytes;
};

static bool batch_add(struct batch *batch, const struct filter *filter)
{
	struct filter_bytes bytes = filter_encode(filter);

	if (batch->count == BATCH_FILTERS || batch->bytes + 1 + bytes.len > BATCH_BYTES)
		return false;
	batch->at[batch->count++] = bytes;
	batch->bytes += 1 + bytes.len;
	return true;
}

static void compose(struct sync_part *part, enum subscribe_purpose purpose,
                    const struct batch *batch)
{
	struct sync *sync = part->sync;
	struct flight *flight = &part->subscription.flight;
	struct writer w = WRITER_OF(flight->data);
	uint64_t nonce = MAX((uint64_t)clock_wall(sync->net->clock), sync->last_nonce + 1);
	struct map_subscribe message = {
	        .unsolicited = true,
	        .bulk = sync->conf.bulk_enable,
	        .immediate = purpose == PURPOSE_IMMEDIATE,
	        .itr_id = sync->itr_id,
	        .auth = {.nonce = nonce, .algorithm = (uint8_t)(sync->conf.algorithm + 1)},
	        .expiry = purpose == PURPOSE_DELETE ? 0 : sync->conf.subscribe_s,
	};

	map_subscribe_put(&w, &message, batch->at, batch->count, &sync->conf.key);
	flight->purpose = purpose;
	flight->nonce = sync->last_nonce = nonce;
	flight->sent = part_now(part);
	flight->len = w.len;
}

static void transmit(struct sync_part *part)
{
	struct sync *sync = part->sync;
	struct subscription *subscription = &part->subscription;
	struct flight *flight = &subscription->flight;
	struct endpoint to = {subscription->peer, (uint16_t)sync->conf.port};
	usec wait = MIN(SECOND << MIN(subscription->tries, 8), RETRY_MAX);

	sync->net->send(sync->net, &to, NULL, flight->data, flight->len);
	sync->counters->subscribes_sent++;
	subscription->tries++;
	flight->retry_at = part_now(part) + net_jitter(sync->net, wait);
	part_due(part, flight->retry_at);
}

static void batch_removed(struct subscription *subscription, struct batch *batch)
{
	while (batch->count < subscription->removed.count &&
	       batch_add(batch, &subscription->removed.at[batch->count]))
		;
	subscription->flight.removed_count = batch->count;
}

static bool installable(struct sync_part *part, const struct sync_filter *item, bool full)
{
	return item->install.progress == FILTER_WANTED && (item->installed_until || !full) &&
	       part_due(part, item->install.not_before);
}

static enum subscribe_purpose batch_wanted(struct sync_part *part, struct batch *batch)
{
	struct subscription *subscription = &part->subscription;
	bool replace = subscription->replace && !subscription->no_null;
	bool any = subscription->probe;

	PART_FILTERS (item, part)
		any |= installable(part, item, subscription->full && !replace);
	if (!any)
		return PURPOSE_NONE;
	if (replace) {
		batch_add(batch, &(struct filter){.kind = FILTER_NULL});
		subscription->full = false;
		PART_FILTERS (item, part)
			item->installed_until = 0;
	}
	PART_FILTERS (item, part) {
		if (!installable(part, item, subscription->full))
			continue;
		if (!batch_add(batch, &item->filter))
			break;
		item->install.progress = FILTER_ASKED;
	}
	return replace ? PURPOSE_REPLACE : PURPOSE_INSTALL;
}

/* False if there is nothing to say. */
static bool compose_next(struct sync_part *part)
{
	struct subscription *subscription = &part->subscription;
	enum subscribe_purpose purpose = PURPOSE_DELETE;
	struct batch batch;

	batch.count = batch.bytes = 0;
	if (subscription->removed.count)
		batch_removed(subscription, &batch);
	else
		purpose = batch_wanted(part, &batch);
	if (!purpose && subscription->immediate)
		purpose = PURPOSE_IMMEDIATE;
	if (purpose)
		compose(part, purpose, &batch);
	return purpose != PURPOSE_NONE;
}

/* The peer may have lost us meanwhile, so the next try starts from the top. */
static void give_up_flight(struct sync_part *part)
{
	struct subscription *subscription = &part->subscription;
	bool news = subscription->tries == TRIES_UNTIL_OVERDUE;

	subscription_cancel(part);
	subscription_renew(part);
	subscription->overdue = true;
	if (subscription->removed.count && part->retrieval.standing != STANDING_UP) {
		filter_list_clear(&subscription->removed);
		subscription->replace = true;
	}
	if (!news)
		return;
	part_trouble(
	        part, false, &subscription->peer,
	        "no answer to a Map-Subscribe; is the key right, and are we among a site's rlocs?");
	redirect_fail(part, "it does not answer");
}

static void check_lease(struct sync_part *part)
{
	struct subscription *subscription = &part->subscription;

	if (subscription->renew_at && part_due(part, subscription->renew_at))
		subscription_renew(part);
	if (!subscription->lease || !part_due(part, subscription->lease))
		return;
	subscription_set_lease(part, 0);
	part_restart(part, 0);
}

bool subscription_step(struct sync_part *part)
{
	struct subscription *subscription = &part->subscription;
	struct flight *flight = &subscription->flight;

	check_lease(part);
	if (flight->purpose && !part_due(part, flight->retry_at))
		return false;
	if (flight->purpose && subscription->tries >= TRIES_UNTIL_OVERDUE)
		give_up_flight(part);
	if (!part_due(part, subscription->not_before))
		return false;
	if (!flight->purpose && !compose_next(part))
		return true;
	transmit(part);
	return false;
}

void subscription_cancel(struct sync_part *part)
{
	part->subscription.flight.purpose = PURPOSE_NONE;
	PART_FILTERS (item, part)
		if (item->install.progress == FILTER_ASKED)
			item->install.progress = FILTER_WANTED;
}

void subscription_renew(struct sync_part *part)
{
	part->subscription.renew_at = 0;
	/* Without the standing transaction, a renewal asks for everything afterwards. */
	part->subscription.immediate = false;
	PART_FILTERS (item, part)
		if (item->install.progress == FILTER_IDLE && item->kind == SYNC_SUBSCRIBED)
			item->install.progress = FILTER_WANTED;
}

void subscription_move(struct sync_part *part, const struct addr *peer)
{
	struct subscription *subscription = &part->subscription;

	filter_list_clear(&subscription->removed);
	*subscription = (struct subscription){.peer = *peer, .lease = subscription->lease};
	part->pushes = (struct pushes){0};
	PART_FILTERS (item, part) {
		item->install = (struct filter_errand){FILTER_IDLE};
		item->installed_until = 0;
	}
	part_restart(part, 0);
}

void subscription_set_lease(struct sync_part *part, usec until)
{
	const struct sync *sync = part->sync;

	if (sync->sink.lease && (until || part->subscription.lease))
		sync->sink.lease(sync->ctx, part->index, until);
	part->subscription.lease = until;
}

void subscription_delete(struct sync_part *part)
{
	if (!part->subscription.lease && !part->subscription.flight.purpose)
		return;
	compose(part, PURPOSE_DELETE, &(struct batch){0});
	transmit(part);
}
