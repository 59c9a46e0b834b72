/* A sync in `show peers`. Of two parts, it shows the one that is worse off. */
#include "mapping-client/sync/private.h"

/* From better to worse. */
enum state {
	STATE_NONE,
	STATE_TCP,
	STATE_UDP,
	STATE_DONE,
	STATE_RUNNING,
	STATE_PARTIAL,
	STATE_WAITING,
	STATE_UNANSWERED,
	STATE_REFUSED,
};

static const char *const state_names[] = {"none",    "tcp",     "udp",        "done",   "running",
                                          "partial", "waiting", "unanswered", "refused"};

static enum state subscription_state(const struct sync_part *part)
{
	const struct subscription *subscription = &part->subscription;
	size_t wanted = part_filter_count(part, SYNC_SUBSCRIBED);
	size_t installed = part_installed_count(part);

	if (!wanted)
		return STATE_NONE;
	if (subscription->overdue && subscription->flight.purpose)
		return STATE_UNANSWERED;
	if (subscription->not_before > part_now(part))
		return STATE_WAITING;
	if (!installed)
		return subscription->acked_nonce && !subscription->flight.purpose ? STATE_REFUSED
		                                                                  : STATE_WAITING;
	if (installed < wanted)
		return STATE_PARTIAL;
	return part->retrieval.standing == STANDING_UP ? STATE_TCP : STATE_UDP;
}

static enum state retrieval_state(const struct sync_part *part)
{
	bool refused = !retrieval_allowed(part) && part_filter_count(part, SYNC_BULK);

	if (!part->filter_count)
		return STATE_NONE;
	if (part->retrieval.transaction.open || part->pushes.cycle == CYCLE_FLOWING)
		return STATE_RUNNING;
	if (part->stale || part->syncing)
		return STATE_WAITING;
	PART_FILTERS (item, part) {
		if (item->fetch.progress == FILTER_WANTED && retrieval_allowed(part))
			return STATE_WAITING;
		refused |= item->fetch.progress == FILTER_REFUSED;
	}
	return refused ? STATE_REFUSED : STATE_DONE;
}

void sync_describe(const struct sync *sync, json_t *row)
{
	enum state subscription = STATE_NONE, retrieval = STATE_NONE;
	const struct addr *target = NULL;

	for (const struct sync_part *part = sync->parts; part < sync->parts + SYNC_PARTS; part++) {
		subscription = MAX(subscription, subscription_state(part));
		retrieval = MAX(retrieval, retrieval_state(part));
		if (!target && part->resolver.afi && !addr_equal(&part->resolver, &sync->peer))
			target = &part->resolver;
	}
	json_object_set_new(row, "subscription", json_string(state_names[subscription]));
	json_object_set_new(row, "retrieval", json_string(state_names[retrieval]));
	json_object_set_new(row, "redirect", target ? json_string(ADDR_TEXT(target)) : json_null());
}
