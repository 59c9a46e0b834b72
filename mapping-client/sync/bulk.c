/* Which Map-Bulk-Request to send next (draft-bulk-07, 2.3). */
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
