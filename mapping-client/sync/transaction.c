/* The replies to a bulk transaction, and its end (draft-bulk-07, 2.5). */
#include "mapping-client/sync/private.h"

static void postpone(struct peering *peering, struct sync_filter *item)
{
	item->fetch =
	        (struct filter_request){FILTER_WANTED, peering_now(peering) + SYNC_LOCAL_WAIT};
	report_trouble(peering, true, &peering->redirect.resolver,
	               "retrieval of %s refused: not for now", FILTER_TEXT(&item->filter));
}

static size_t asked_count(const struct peering *peering)
{
	size_t count = 0;

	EACH_FILTER (item, peering)
		count += item->fetch.progress == FILTER_ASKED;
	return count;
}

static void refuse_filter(struct peering *peering, struct sync_filter *item, unsigned code)
{
	if (code == BULK_FILTER_UNSUPPORTED || code == BULK_FILTER_BAD) {
		item->fetch.progress = FILTER_REFUSED;
		if (code == BULK_FILTER_UNSUPPORTED)
			peering->transaction.bad_kinds |= 1U << item->filter.kind;
		report_trouble(peering, true, &peering->redirect.resolver,
		               "retrieval of %s refused: %s", FILTER_TEXT(&item->filter),
		               code == BULK_FILTER_BAD ? "malformed" : "not supported");
	} else if (code == BULK_FILTER_MAX && asked_count(peering) > 1) {
		/* The last one is postponed instead, so that each round asks for fewer. */
		item->fetch.progress = FILTER_WANTED;
	} else {
		postpone(peering, item);
	}
}

static void take_refusals(struct peering *peering, struct bulk_refusals refusals)
{
	struct bulk_refusal refusal;
	struct filter filter;

	while (bulk_refusals_next(&refusals, &refusal)) {
		filter_parse(refusal.filter.bytes, refusal.filter.len, &filter);
		EACH_FILTER (item, peering)
			if (item->fetch.progress == FILTER_ASKED &&
			    filter_equal(&item->filter, &filter))
				refuse_filter(peering, item, refusal.code);
	}
}

static void close_transaction(struct peering *peering, enum filter_progress progress)
{
	peering->transaction.open = false;
	EACH_FILTER (item, peering)
		if (item->fetch.progress == FILTER_ASKED)
			item->fetch.progress = progress;
	peering_wake(peering);
}

void transaction_take_reply(struct peering *peering, const struct bulk_reply *reply)
{
	if (reply->result != BULK_SUCCESS) {
		close_transaction(peering, FILTER_WANTED);
		return;
	}
	if (reply->partial)
		report_partial(peering, true);
	take_refusals(peering, reply->refusals);
	peering->sync->counters->bulk_records += reply->records.count;
	report_records(peering, peering->transaction.kind, reply->records);
	if (!reply->more)
		close_transaction(peering, FILTER_IDLE);
}

void transaction_abort(struct peering *peering)
{
	if (!peering->transaction.open)
		return;
	peering_event(peering, ON_OUTDATED, "a transaction was cut short");
	close_transaction(peering, FILTER_WANTED);
}

void transaction_forget(struct peering *peering)
{
	peering->transaction.bad_kinds = 0;
	EACH_FILTER (item, peering)
		item->fetch = (struct filter_request){FILTER_IDLE};
}
