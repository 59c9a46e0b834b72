/* A sync in `show peers`. Of two peerings, it shows the one that is worse off. */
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

static enum state describe_subscription(const struct peering *peering)
{
	const struct subscription *subscription = &peering->subscription;
	size_t wanted = peering_filter_count(peering, SYNC_SUBSCRIBED);
	size_t installed = peering_installed_count(peering);

	if (!wanted)
		return STATE_NONE;
	if (peering->state.subscription == SUBSCRIPTION_RETRYING)
		return STATE_UNANSWERED;
	if (subscription->not_before > peering_now(peering))
		return STATE_WAITING;
	if (!installed)
		return subscription->acked_nonce && !awaits_ack(peering) ? STATE_REFUSED
		                                                         : STATE_WAITING;
	if (installed < wanted)
		return STATE_PARTIAL;
	return is_standing(peering) ? STATE_TCP : STATE_UDP;
}

static enum state describe_retrieval(const struct peering *peering)
{
	bool refused = !bulk_is_allowed(peering) && peering_filter_count(peering, SYNC_BULK);

	if (!peering->filter_count)
		return STATE_NONE;
	if (peering->transaction.open || peering->state.immediate == IMMEDIATE_FLOWING)
		return STATE_RUNNING;
	if (peering->state.retrieval != RETRIEVAL_DONE)
		return STATE_WAITING;
	EACH_FILTER (item, peering) {
		if (item->fetch.progress == FILTER_WANTED && bulk_is_allowed(peering))
			return STATE_WAITING;
		refused |= item->fetch.progress == FILTER_REFUSED;
	}
	return refused ? STATE_REFUSED : STATE_DONE;
}

void sync_describe(const struct sync *sync, json_t *row)
{
	enum state subscription = STATE_NONE, retrieval = STATE_NONE;
	const struct addr *target = NULL;

	for (const struct peering *peering = sync->peerings;
	     peering < sync->peerings + SYNC_PEERINGS; peering++) {
		subscription = MAX(subscription, describe_subscription(peering));
		retrieval = MAX(retrieval, describe_retrieval(peering));
		if (!target && peering->redirect.resolver.afi &&
		    !addr_equal(&peering->redirect.resolver, &sync->peer))
			target = &peering->redirect.resolver;
	}
	json_object_set_new(row, "subscription", json_string(state_names[subscription]));
	json_object_set_new(row, "retrieval", json_string(state_names[retrieval]));
	json_object_set_new(row, "redirect", target ? json_string(ADDR_TEXT(target)) : json_null());
}
