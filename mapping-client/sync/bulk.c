/* Bulk transactions (draft-bulk-07, 2.3 and 2.5). */
#include "mapping-client/sync/private.h"

void bulk_plan(struct peering *peering)
{
	EACH_FILTER (item, peering) {
		bool by_tcp =
		        item->kind == SYNC_BULK || (is_standing(peering) && item->installed_until);

		if (item->fetch.progress != FILTER_REFUSED)
			item->fetch.progress = by_tcp ? FILTER_WANTED : FILTER_IDLE;
	}
}

static bool is_wanted(const struct peering *peering, const struct sync_filter *item)
{
	return item->fetch.progress == FILTER_WANTED && bulk_is_allowed(peering);
}

static bool is_due(struct peering *peering, const struct sync_filter *item, enum sync_kind kind)
{
	return item->kind == kind && is_wanted(peering, item) &&
	       peering_due(peering, item->fetch.not_before);
}

static bool any_due(struct peering *peering, enum sync_kind kind)
{
	EACH_FILTER (item, peering)
		if (!is_outdated(peering) && is_due(peering, item, kind))
			return true;
	return false;
}

static void open_transaction(struct peering *peering, enum sync_kind kind)
{
	struct sync *sync = peering->sync;
	struct filter_bytes filters[FILTERS_MAX];
	size_t count = 0;

	EACH_FILTER (item, peering) {
		if (count == FILTERS_MAX || !is_due(peering, item, kind))
			continue;
		filters[count++] = filter_encode(&item->filter);
		item->fetch.progress = FILTER_ASKED;
	}
	if (++sync->last_transaction == sync->itr_id)
		sync->last_transaction++;
	peering->transaction = (struct bulk_transaction){true, sync->last_transaction, kind,
	                                                 peering->transaction.bad_kinds};
	connection_send(peering, &(struct bulk_request){.id = sync->last_transaction}, filters,
	                count);
}

static void ask_next(struct peering *peering, bool stand)
{
	bool standing = is_standing(peering);
	bool subscribed = standing && any_due(peering, SYNC_SUBSCRIBED);
	bool work = (stand && !standing) || subscribed || any_due(peering, SYNC_BULK);

	if (!work || !peering_due(peering, peering->connection.not_before)) {
		if (!stand || !standing)
			connection_close(peering, "nothing to retrieve now");
	} else if (!connection_ready(peering)) {
		return;
	} else if (stand && !standing) {
		connection_send(peering, &(struct bulk_request){true, peering->sync->itr_id}, NULL,
		                0);
	} else {
		open_transaction(peering, subscribed ? SYNC_SUBSCRIBED : SYNC_BULK);
	}
}

bool bulk_step(struct peering *peering, bool stand)
{
	EACH_FILTER (item, peering)
		if (is_wanted(peering, item) &&
		    peering->transaction.bad_kinds & 1U << item->filter.kind)
			item->fetch.progress = FILTER_REFUSED;
	if (!peering->transaction.open && peering->state.connection != CONNECTION_STANDING_ASKED)
		ask_next(peering, stand);
	EACH_FILTER (item, peering)
		if (is_wanted(peering, item) || item->fetch.progress == FILTER_ASKED)
			return false;
	if (peering->state.retrieval == RETRIEVAL_RUNNING && (is_standing(peering) || !stand))
		connection_succeeded(peering);
	return !peering->transaction.open;
}

static void postpone(struct peering *peering, struct sync_filter *item)
{
	item->fetch =
	        (struct filter_request){FILTER_WANTED, peering_now(peering) + SYNC_LOCAL_WAIT};
	peering_trouble(peering, true, &peering->redirect.resolver,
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
		peering_trouble(peering, true, &peering->redirect.resolver,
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

void bulk_take_reply(struct peering *peering, const struct bulk_reply *reply)
{
	if (reply->result != BULK_SUCCESS) {
		close_transaction(peering, FILTER_WANTED);
		connection_refused(peering, reply->result);
		return;
	}
	if (reply->partial)
		retrieval_note_partial(peering, true);
	take_refusals(peering, reply->refusals);
	peering->sync->counters->bulk_records += reply->records.count;
	retrieval_deliver(peering, peering->transaction.kind, reply->records);
	if (!reply->more)
		close_transaction(peering, FILTER_IDLE);
}

void bulk_abort(struct peering *peering)
{
	if (!peering->transaction.open)
		return;
	peering_event(peering, ON_OUTDATED, "a transaction was cut short");
	close_transaction(peering, FILTER_WANTED);
}

void bulk_forget(struct peering *peering)
{
	peering->transaction.bad_kinds = 0;
	EACH_FILTER (item, peering)
		item->fetch = (struct filter_request){FILTER_IDLE};
}
