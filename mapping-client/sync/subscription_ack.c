/* What a Map-Subscribe-Ack does (draft-subscribe-05, 6). */
#include "mapping-client/sync/private.h"

/* Without a connection, only a renewal reveals a restarted peer or a lost last push. */
#define UDP_RENEWAL_MAX (5 * MINUTE)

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

static void refuse(struct sync_part *part, struct sync_filter *item, unsigned result)
{
	const char *why = "not for now";

	item->installed_until = 0;
	item->install.progress = FILTER_WANTED;
	if (result == SUBSCRIBE_PARTIAL_LIMIT) {
		part->subscription.full = true;
		why = "too many filters";
	} else if (result == SUBSCRIBE_PARTIAL_BAD || result == SUBSCRIBE_PROHIBITED) {
		item->install.progress = FILTER_REFUSED;
		why = result == SUBSCRIBE_PROHIBITED ? "prohibited" : "malformed";
	} else {
		item->install.not_before = part_now(part) + SYNC_LOCAL_WAIT;
	}
	part_trouble(part, true, &part->subscription.peer, "subscription to %s refused: %s",
	             FILTER_TEXT(&item->filter), why);
}

/* The lease ends with the first filter that expires. */
static void update_lease(struct sync_part *part)
{
	usec lease = 0;

	PART_FILTERS (item, part)
		if (item->installed_until && (!lease || item->installed_until < lease))
			lease = item->installed_until;
	subscription_set_lease(part, lease);
}

static void plan_renewal(struct sync_part *part, uint32_t expiry)
{
	struct subscription *subscription = &part->subscription;
	usec span = expiry * SECOND / 2;

	if (!subscription->bulk || !retrieval_allowed(part))
		span = MIN(span, UDP_RENEWAL_MAX);

	usec when = subscription->flight.sent + net_jitter(part->sync->net, span);

	if (expiry && (!subscription->renew_at || when < subscription->renew_at))
		subscription->renew_at = when;
}

static void installed(struct sync_part *part, const struct map_subscribe *ack)
{
	struct subscription *subscription = &part->subscription;
	bool standing = part->retrieval.standing == STANDING_UP;

	subscription->bulk = ack->bulk;
	subscription->replace = subscription->probe = false;
	PART_FILTERS (item, part) {
		bool was = item->installed_until;

		if (item->install.progress != FILTER_ASKED)
			continue;
		if (echoed(ack, &item->filter)) {
			item->install.progress = FILTER_IDLE;
			item->installed_until = subscription->flight.sent + ack->expiry * SECOND;
			part->stale |= !was || !standing;
		} else {
			refuse(part, item, ack->result);
			part->stale |= was;
		}
	}
	update_lease(part);
	plan_renewal(part, ack->expiry);
	redirect_confirm(part);
}

/* A wider filter may have stood for narrower ones of ours, so all are installed again. */
static void deleted(struct sync_part *part)
{
	struct subscription *subscription = &part->subscription;
	struct filter_list *removed = &subscription->removed;
	size_t done = subscription->flight.removed_count;

	removed->count -= done;
	memmove(removed->at, removed->at + done, removed->count * sizeof(*removed->at));
	subscription->full = false;
	subscription_renew(part);
	update_lease(part);
}

static void accept_ack(struct sync_part *part, const struct map_subscribe *ack)
{
	struct subscription *subscription = &part->subscription;
	enum subscribe_purpose purpose = subscription->flight.purpose;

	part->sync->counters->subscribe_acks++;
	subscription->acked_nonce = subscription->flight.nonce;
	subscription->flight.purpose = PURPOSE_NONE;
	subscription->tries = 0;
	subscription->overdue = false;
	if (purpose == PURPOSE_DELETE) {
		deleted(part);
	} else if (ack->redirect.afi) {
		subscription_cancel(part);
		redirect_follow(part, ack);
	} else if (purpose == PURPOSE_IMMEDIATE) {
		subscription->immediate = false;
		push_cycle_answered(part, ack);
	} else {
		installed(part, ack);
	}
	part_wake(part);
}

void ack_receive(struct sync_part *part, const struct datagram *datagram)
{
	const struct sync *sync = part->sync;
	const struct flight *flight = &part->subscription.flight;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_subscribe ack;

	if (map_subscribe_parse(&r, &ack) && ack.ack && flight->purpose &&
	    ack.auth.nonce == flight->nonce && ack.itr_id == sync->itr_id &&
	    auth_verify(datagram->data, datagram->len, &ack.auth, &sync->conf.key))
		accept_ack(part, &ack);
	else
		sync->counters->feed_forged++;
}
