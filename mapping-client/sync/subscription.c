/* Sending Map-Subscribes, one at a time (draft-subscribe-05, 4). */
#include "mapping-client/sync/private.h"

/* Leaves room for the header, the digest, and an Ack whose filters are a little longer. */
#define BATCH_BYTES 1024
#define BATCH_FILTERS 255
#define RETRY_MAX (8 * SECOND)
#define TRIES_UNTIL_SILENT 2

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

static void compose(struct peering *peering, enum subscribe_purpose purpose,
                    const struct batch *batch)
{
	static const char *const purposes[] = {NULL, "deleting filters", "installing filters",
	                                       "asking for all mappings"};
	struct sync *sync = peering->sync;
	struct subscribe_message *message = &peering->subscription.message;
	struct writer w = WRITER_OF(message->data);
	uint64_t nonce = MAX((uint64_t)clock_wall(sync->net->clock), sync->last_nonce + 1);
	struct map_subscribe subscribe = {
	        .unsolicited = true,
	        .bulk = sync->conf.bulk_enable,
	        .immediate = purpose == PURPOSE_IMMEDIATE,
	        .itr_id = sync->itr_id,
	        .auth = {.nonce = nonce, .algorithm = (uint8_t)(sync->conf.algorithm + 1)},
	        .expiry = purpose == PURPOSE_DELETE ? 0 : sync->conf.subscribe_s,
	};

	map_subscribe_put(&w, &subscribe, batch->at, batch->count, &sync->conf.key);
	message->purpose = purpose;
	message->nonce = sync->last_nonce = nonce;
	message->sent = peering_now(peering);
	message->len = w.len;
	peering_event(peering, ON_SUBSCRIBE_SENT, purposes[purpose]);
}

static void transmit(struct peering *peering)
{
	struct sync *sync = peering->sync;
	struct subscription *subscription = &peering->subscription;
	struct subscribe_message *message = &subscription->message;
	struct endpoint to = {subscription->peer, (uint16_t)sync->conf.port};
	usec wait = backoff(SECOND, RETRY_MAX, subscription->tries);

	sync->net->send(sync->net, &to, NULL, message->data, message->len);
	sync->counters->subscribes_sent++;
	subscription->tries++;
	message->retry_at = peering_now(peering) + net_jitter(sync->net, wait);
	peering_due(peering, message->retry_at);
}

static void batch_removed(struct subscription *subscription, struct batch *batch)
{
	while (batch->count < subscription->removed.count &&
	       batch_add(batch, &subscription->removed.at[batch->count]))
		;
	subscription->message.removed_count = batch->count;
}

static bool installable(struct peering *peering, const struct sync_filter *item, bool full)
{
	return item->install.progress == FILTER_WANTED && (item->installed_until || !full) &&
	       peering_due(peering, item->install.not_before);
}

/* An ITR without filters sends the null filter all the same, to learn of a redirect (section 4). */
bool subscription_only_joins(const struct peering *peering)
{
	const struct sync *sync = peering->sync;
	const struct subscription *subscription = &peering->subscription;

	return subscription->replace && !subscription->scoped && sync->conf.key.len &&
	       !sync->lists[SYNC_SUBSCRIBED].count && !subscription->removed.count &&
	       sync->peer.afi && addr_equal(&subscription->peer, &sync->peer);
}

static enum subscribe_purpose batch_wanted(struct peering *peering, struct batch *batch)
{
	struct subscription *subscription = &peering->subscription;
	bool replace = subscription->replace && !subscription->scoped;
	bool any = subscription->wants_ack || subscription_only_joins(peering);

	EACH_FILTER (item, peering)
		any |= installable(peering, item, subscription->full && !replace);
	if (!any)
		return PURPOSE_NONE;
	if (replace) {
		batch_add(batch, &(struct filter){.kind = FILTER_NULL});
		subscription->full = false;
		EACH_FILTER (item, peering)
			item->installed_until = 0;
	}
	EACH_FILTER (item, peering) {
		if (!installable(peering, item, subscription->full))
			continue;
		if (!batch_add(batch, &item->filter))
			break;
		item->install.progress = FILTER_ASKED;
	}
	return PURPOSE_INSTALL;
}

/* False if there is nothing to say. */
static bool compose_next(struct peering *peering)
{
	struct subscription *subscription = &peering->subscription;
	enum subscribe_purpose purpose = PURPOSE_DELETE;
	struct batch batch;

	batch.count = batch.bytes = 0;
	if (subscription->removed.count)
		batch_removed(subscription, &batch);
	else
		purpose = batch_wanted(peering, &batch);
	if (!purpose && peering->state.immediate == IMMEDIATE_ASKED && !is_outdated(peering))
		purpose = PURPOSE_IMMEDIATE;
	if (purpose)
		compose(peering, purpose, &batch);
	return purpose != PURPOSE_NONE;
}

/* The peer may have lost us meanwhile, so the next try installs all filters again. */
bool subscription_check_silence(struct peering *peering)
{
	struct subscription *subscription = &peering->subscription;
	bool news = subscription->tries == TRIES_UNTIL_SILENT;

	if (!awaits_ack(peering) || subscription->tries < TRIES_UNTIL_SILENT ||
	    !peering_due(peering, subscription->message.retry_at))
		return false;
	/* We only asked for a redirect, and most servers know no Map-Subscribe. */
	if (subscription_only_joins(peering)) {
		subscription_cancel(peering);
		subscription->replace = false;
		subscription->tries = 0;
		return false;
	}
	report_unanswered(peering, &subscription->peer, news);
	peering_event(peering, ON_NO_ACK, "no Ack came");
	subscription_cancel(peering);
	subscription_renew(peering);
	if (subscription->removed.count && !is_standing(peering)) {
		filter_list_clear(&subscription->removed);
		subscription->replace = true;
	}
	if (news)
		report_trouble(peering, false, &subscription->peer,
		               "no answer to a Map-Subscribe; is the key right, and are we among a "
		               "site's rlocs?");
	return news;
}

bool subscription_check_lease(struct peering *peering)
{
	struct subscription *subscription = &peering->subscription;

	if (subscription->renew_at && peering_due(peering, subscription->renew_at))
		subscription_renew(peering);
	if (!subscription->lease || !peering_due(peering, subscription->lease))
		return false;
	subscription_set_lease(peering, 0);
	return true;
}

bool subscription_step(struct peering *peering)
{
	struct subscription *subscription = &peering->subscription;
	struct subscribe_message *message = &subscription->message;

	if (awaits_ack(peering) && !peering_due(peering, message->retry_at))
		return false;
	if (!peering_due(peering, subscription->not_before))
		return false;
	if (!awaits_ack(peering) && !compose_next(peering))
		return true;
	transmit(peering);
	return false;
}

void subscription_cancel(struct peering *peering)
{
	peering_event(peering, ON_CANCEL, "the Map-Subscribe is out of date");
	EACH_FILTER (item, peering)
		if (item->install.progress == FILTER_ASKED)
			item->install.progress = FILTER_WANTED;
}

void subscription_renew(struct peering *peering)
{
	peering->subscription.renew_at = 0;
	EACH_FILTER (item, peering)
		if (item->install.progress == FILTER_IDLE && item->kind == SYNC_SUBSCRIBED)
			item->install.progress = FILTER_WANTED;
}

void subscription_renew_by(struct peering *peering, usec when)
{
	if (!peering->subscription.renew_at || when < peering->subscription.renew_at)
		peering->subscription.renew_at = when;
}

void subscription_restart(struct peering *peering, usec delay)
{
	struct subscription *subscription = &peering->subscription;

	subscription_cancel(peering);
	subscription_renew(peering);
	subscription->replace = true;
	subscription->not_before = MAX(subscription->not_before, peering_now(peering) + delay);
}

void subscription_hasten(struct peering *peering)
{
	struct subscription *subscription = &peering->subscription;

	if (subscription->tries > 1)
		subscription->message.retry_at = 0;
	if (peering->state.subscription == SUBSCRIPTION_SILENT)
		subscription->not_before = 0;
}

void subscription_suspend(struct peering *peering, usec wait)
{
	subscription_cancel(peering);
	peering->subscription.not_before = peering_now(peering) + wait;
	if (wait)
		peering_event(peering, ON_NO_ACK, "a redirect failed");
}

void subscription_set_scoped(struct peering *peering, bool scoped)
{
	peering->subscription.scoped = scoped;
	peering->subscription.wants_ack = false;
}

/* A filter whose Ack has not come may be installed all the same. */
void subscription_remove(struct peering *peering, const struct sync_filter *item)
{
	if (!item->installed_until && item->install.progress != FILTER_ASKED)
		return;
	subscription_cancel(peering);
	filter_list_add(&peering->subscription.removed, &item->filter);
}

void subscription_move(struct peering *peering, const struct addr *peer)
{
	struct subscription *subscription = &peering->subscription;

	filter_list_clear(&subscription->removed);
	/* Only its Ack shows that the target of a redirect lives, even if it gets no filter yet. */
	*subscription = (struct subscription){.peer = *peer,
	                                      .lease = subscription->lease,
	                                      .wants_ack = !addr_equal(peer, &peering->sync->peer)};
	peering_event(peering, ON_NEW_PEER, "the peer is new");
	EACH_FILTER (item, peering) {
		item->install = (struct filter_request){FILTER_IDLE};
		item->installed_until = 0;
	}
}

void subscription_set_lease(struct peering *peering, usec until)
{
	const struct sync *sync = peering->sync;

	if (sync->sink.lease && (until || peering->subscription.lease))
		sync->sink.lease(sync->ctx, peering->index, until);
	peering->subscription.lease = until;
}

void subscription_delete(struct peering *peering)
{
	if (!peering->subscription.lease && !awaits_ack(peering))
		return;
	compose(peering, PURPOSE_DELETE, &(struct batch){0});
	transmit(peering);
}
