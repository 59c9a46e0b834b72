/* What a Map-Subscribe-Ack does (draft-subscribe-05, 6). */
#include "mapping-client/sync/private.h"

/* Without a connection, only a renewal reveals a restarted peer or a lost last push. */
#define UDP_RENEWAL_MAX (5 * MINUTE)
/*
 * A peer that was cut off for a minute may have lost its sites' registrations. After so many
 * tries, we take its table as partial until they have had time to return.
 */
#define LONG_SILENCE_TRIES 10
#define SETTLING (3 * SECOND)

static bool echoed(const struct map_subscribe *ack, const struct filter *ours)
{
	struct filters filters = ack->filters;
	struct filter_bytes bytes;
	struct filter theirs;

	while (ack->expiry && filters_next(&filters, &bytes))
		if (!filter_parse(bytes.bytes, bytes.len, &theirs) && theirs.kind != FILTER_NULL &&
		    filter_covers(&theirs, ours))
			return true;
	return false;
}

static void refuse(struct peering *peering, struct sync_filter *item, unsigned result)
{
	const char *why = "not for now";

	item->installed_until = 0;
	item->install.progress = FILTER_WANTED;
	if (result == SUBSCRIBE_PARTIAL_LIMIT) {
		peering->subscription.full = true;
		why = "too many filters";
	} else if (result == SUBSCRIBE_PARTIAL_BAD || result == SUBSCRIBE_PROHIBITED) {
		item->install.progress = FILTER_REFUSED;
		why = result == SUBSCRIBE_PROHIBITED ? "prohibited" : "malformed";
	} else {
		item->install.not_before = peering_now(peering) + SYNC_LOCAL_WAIT;
	}
	report_trouble(peering, true, &peering->subscription.peer, "subscription to %s refused: %s",
	               FILTER_TEXT(&item->filter), why);
}

/* The lease ends with the first filter that expires. */
static void update_lease(struct peering *peering)
{
	usec lease = 0;

	EACH_FILTER (item, peering)
		if (item->installed_until && (!lease || item->installed_until < lease))
			lease = item->installed_until;
	subscription_set_lease(peering, lease);
}

static void plan_renewal(struct peering *peering, uint32_t expiry)
{
	struct subscription *subscription = &peering->subscription;
	usec span = expiry * SECOND / 2;

	if (!subscription->bulk || !bulk_is_allowed(peering))
		span = MIN(span, UDP_RENEWAL_MAX);

	usec when = subscription->message.sent + net_jitter(peering->sync->net, span);

	if (expiry)
		subscription_renew_by(peering, when);
}

static void installed(struct peering *peering, const struct map_subscribe *ack)
{
	struct subscription *subscription = &peering->subscription;

	subscription->bulk = ack->bulk;
	subscription->replace = subscription->wants_ack = false;
	EACH_FILTER (item, peering) {
		bool was = item->installed_until;

		if (item->install.progress != FILTER_ASKED)
			continue;
		if (echoed(ack, &item->filter)) {
			item->install.progress = FILTER_IDLE;
			item->installed_until = subscription->message.sent + ack->expiry * SECOND;
			if (!was || !is_standing(peering))
				peering_event(peering, ON_OUTDATED,
				              was ? "pushes may have been lost"
				                  : "a filter was installed");
		} else {
			refuse(peering, item, ack->result);
			if (was)
				peering_event(peering, ON_OUTDATED, "a filter was refused");
		}
	}
	update_lease(peering);
	plan_renewal(peering, ack->expiry);
	redirect_confirm(peering);
}

/* A wider filter may have stood for narrower ones of ours, so all are installed again. */
static void deleted(struct peering *peering)
{
	struct subscription *subscription = &peering->subscription;
	struct filter_list *removed = &subscription->removed;
	size_t done = subscription->message.removed_count;

	removed->count -= done;
	memmove(removed->at, removed->at + done, removed->count * sizeof(*removed->at));
	subscription->full = false;
	subscription_renew(peering);
	update_lease(peering);
}

static void accept_ack(struct peering *peering, const struct map_subscribe *ack)
{
	struct subscription *subscription = &peering->subscription;
	enum subscribe_purpose purpose = subscription->message.purpose;

	peering->sync->counters->subscribe_acks++;
	subscription->acked_nonce = subscription->message.nonce;
	subscription->acked_at = peering_now(peering);
	if (subscription->tries >= LONG_SILENCE_TRIES)
		subscription->settles_at = peering_now(peering) + SETTLING;
	subscription->tries = 0;
	peering_event(peering, ON_ACK, ack->redirect.afi ? "redirected" : "acknowledged");
	if (purpose == PURPOSE_DELETE) {
		deleted(peering);
	} else if (ack->redirect.afi) {
		subscription_cancel(peering);
		redirect_follow(peering, ack);
	} else if (purpose == PURPOSE_IMMEDIATE) {
		immediate_answered(peering, ack);
	} else {
		installed(peering, ack);
	}
	peering_wake(peering);
}

void subscription_receive_ack(struct peering *peering, const struct datagram *datagram)
{
	const struct sync *sync = peering->sync;
	const struct subscribe_message *message = &peering->subscription.message;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_subscribe ack;

	if (map_subscribe_parse(&r, &ack) && ack.ack && awaits_ack(peering) &&
	    ack.auth.nonce == message->nonce && ack.itr_id == sync->itr_id &&
	    auth_verify(datagram->data, datagram->len, &ack.auth, &sync->conf.key))
		accept_ack(peering, &ack);
	else
		sync->counters->feed_forged++;
}
