/* What comes back: confirmations and publications (RFC 9437, 5 and 6), or a Map-Reply. */
#include "base/log.h"
#include "mapping-client/pubsub/private.h"

#define TTL_SHARE (45 * SECOND) /* of each minute of a TTL: then a listed prefix is renewed */

/* In a Map-Reply. In a Map-Notify the same actions are those of a mapping: see may_be_end(). */
static bool is_refusal(struct records records)
{
	struct record record;

	return records_next(&records, &record) && !record.locator_count &&
	       (record.action == ACTION_DROP_POLICY || record.action == ACTION_DROP_AUTH);
}

static bool is_latest(const struct series *series)
{
	return series == &series->subscription->series[series->subscription->latest];
}

bool pubsub_take_reply(struct pubsub *pubsub, const struct map_reply *reply)
{
	struct series *series = series_find(pubsub, reply->nonce);

	if (!series || series->first != reply->nonce)
		return false;
	struct pubsub_entry *subscription = series->subscription;

	if (is_latest(series) && !subscription->leaving &&
	    subscription->state == SUBSCRIPTION_ASKED)
		subscription_failed(subscription,
		                    is_refusal(reply->records) ? PUBSUB_REFUSED : PUBSUB_IGNORED);
	return true;
}

static void acknowledge(struct pubsub *pubsub, const struct datagram *datagram,
                        const struct map_register *notify)
{
	uint8_t bytes[UINT16_MAX];

	memcpy(bytes, datagram->data, datagram->len);
	map_notify_to_ack(bytes, datagram->len, notify, &pubsub->key);
	pubsub->net->send(pubsub->net, &datagram->from, &datagram->to, bytes, datagram->len);
}

static void deliver(struct pubsub *pubsub, const struct record *record, bool confirms)
{
	struct pubsub_entry *subscription = subscription_near(pubsub, &record->eid);

	/* Only a publication can withdraw a mapping: a confirmation reports no change. */
	if (record_kind(record) == RECORD_NOT_YET_KNOWN ||
	    (confirms && record_is_withdrawal(record)))
		return;
	if (!subscription && !confirms)
		return;
	if (subscription && subscription->listed && !record_is_withdrawal(record) &&
	    subscription->state == SUBSCRIPTION_CONFIRMED)
		timer_hasten(&subscription->timer, record->ttl * TTL_SHARE);
	pubsub->counters->pubsub_records += !confirms;
	pubsub->sink.record(pubsub->ctx, record, confirms);
}

/* The longest prefixes go first, so that no record hides a more specific one meanwhile. */
static void deliver_confirmation(struct pubsub *pubsub, struct records all)
{
	struct record record;

	for (int len = UINT8_MAX, next; len >= 0; len = next) {
		next = -1;
		for (struct records records = all; records_next(&records, &record);) {
			if (record.eid.len == len)
				deliver(pubsub, &record, true);
			else if (record.eid.len < len)
				next = MAX(next, record.eid.len);
		}
	}
}

static void accept_notify(struct series *series, const struct map_register *notify)
{
	struct pubsub_entry *subscription = series->subscription;
	struct pubsub *pubsub = subscription->pubsub;
	bool first = series->next == series->first;
	struct records records = notify->records;
	struct record record;

	series->next = notify->auth.nonce + 1;
	if (first && is_latest(series))
		subscription_confirmed(subscription);
	if (first && notify->auth.nonce == series->first)
		deliver_confirmation(pubsub, records);
	else
		while (records_next(&records, &record))
			deliver(pubsub, &record, false);
}

/*
 * A server that gives a subscription up says so with Drop/Auth-Failure for its prefix, under the
 * last nonce that it used (RFC 9437, 5). A mapping with that action looks just the same.
 */
static bool may_be_end(const struct series *series, const struct map_register *notify)
{
	const struct pubsub_entry *subscription = series->subscription;
	struct prefix eid = tree_prefix(&subscription->node);
	struct records records = notify->records;
	struct record record;

	/* No server gives up within the second for which we await a confirmation. */
	if (subscription->state == SUBSCRIPTION_ASKED && is_latest(series))
		return false;
	return records_next(&records, &record) && !record.locator_count &&
	       record.action == ACTION_DROP_AUTH && prefix_covers(&record.eid, &eid);
}

/* Its record is not believed. We subscribe again, and the confirmation has the true mapping. */
static void accept_end(struct series *series, uint64_t nonce)
{
	struct pubsub_entry *subscription = series->subscription;

	if (nonce >= series->next) {
		/* This may as well be a publication, so there is no warning and no wait. */
		series->next = nonce + 1;
		subscription_enter(subscription, SUBSCRIPTION_DUE);
		return;
	}
	series_end(&subscription->series[0]);
	series_end(&subscription->series[1]);
	subscription->confirmed_at = 0;
	subscription_failed(subscription, PUBSUB_REFUSED);
}

static void drop_forged(struct pubsub *pubsub, const char *why)
{
	pubsub->counters->pubsub_forged++;
	log_limited(LEVEL_WARNING, "a Map-Notify from %s %s", ADDR_TEXT(&pubsub->peer.addr), why);
}

static void take_known(struct series *series, const struct datagram *datagram,
                       const struct map_register *notify)
{
	struct pubsub_entry *subscription = series->subscription;
	struct pubsub *pubsub = subscription->pubsub;
	uint64_t nonce = notify->auth.nonce;

	if (pubsub->is_unsigned ? nonce != series->first : nonce + 1 < series->next) {
		drop_forged(pubsub, "has an old nonce, and may be a replay");
		return;
	}
	/* The last nonce again means that our Ack was lost. */
	acknowledge(pubsub, datagram, notify);
	if (subscription->leaving)
		return;
	if (may_be_end(series, notify)) {
		if (is_latest(series))
			accept_end(series, nonce);
	} else if (pubsub->is_unsigned || nonce >= series->next) {
		accept_notify(series, notify);
	}
}

/* A higher nonce than ours shows that the server follows a request that we do not. */
static void take_unknown(struct pubsub *pubsub, const struct map_register *notify)
{
	struct records records = notify->records;
	struct record record;
	struct pubsub_entry *subscription =
	        records_next(&records, &record) ? subscription_near(pubsub, &record.eid) : NULL;

	if (!subscription || subscription->state != SUBSCRIPTION_CONFIRMED)
		return;
	if (notify->auth.nonce < subscription->series[subscription->latest].first)
		drop_forged(pubsub, "has an old nonce, and may be a replay");
	else
		timer_hasten(&subscription->timer, SECOND);
}

bool pubsub_take_notify(struct pubsub *pubsub, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_register notify;

	if (!pubsub->count || !addr_equal(&datagram->from.addr, &pubsub->peer.addr) ||
	    !map_register_parse(&r, &notify) || notify.type != LISP_MAP_NOTIFY)
		return false;
	struct series *series = series_find(pubsub, notify.auth.nonce);

	/* A Map-Notify for an ETR has a registrar's nonce, or the ETR's xTR-ID. */
	if (!series && (pubsub->is_unsigned || notify.auth.nonce < NONCE_TOP || notify.has_id))
		return false;
	bool authentic = (pubsub->is_unsigned && notify.auth.algorithm == AUTH_NONE) ||
	                 auth_verify(datagram->data, datagram->len, &notify.auth, &pubsub->key);

	if (series && authentic)
		take_known(series, datagram, &notify);
	else if (series)
		drop_forged(pubsub, "has the wrong key, or none");
	else if (authentic)
		take_unknown(pubsub, &notify);
	return series != NULL;
}
