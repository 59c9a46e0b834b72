/* Bringing the sink's copy up to date: over which transport, and when everything has come. */
#include "mapping-client/sync/private.h"

/* Stands in for the TTL when the bulk filters match nothing: that of a negative Map-Reply. */
#define EMPTY_TTL 15
#define POSTPONED_WAIT (2 * MINUTE)
/* Without a subscription, nothing tells us when a server that has just started knows better. */
#define PARTIAL_WAIT MINUTE

static void begin(struct peering *peering)
{
	const struct sync *sync = peering->sync;
	bool again = peering->state.retrieval == RETRIEVAL_SUPERSEDED;

	peering->retrieval =
	        (struct retrieval){again ? peering->retrieval.since : peering_now(peering)};
	peering_event(peering, ON_BEGIN, "a retrieval begins");
	bulk_plan(peering);
	if (sync->sink.begin)
		sync->sink.begin(sync->ctx, peering->index);
	if (is_settling(peering)) {
		report_partial(peering, true);
		peering->retrieval.refresh_at = peering->subscription.settles_at;
		peering_due(peering, peering->retrieval.refresh_at);
	}
}

static void end(struct peering *peering, const char *why)
{
	const struct sync *sync = peering->sync;
	struct retrieval *retrieval = &peering->retrieval;
	uint32_t ttl = retrieval->least_ttl ? MIN(retrieval->least_ttl, TTL_DEFAULT) : EMPTY_TTL;

	peering_event(peering, ON_END, why);
	if (!retrieval->refresh_at && peering_filter_count(peering, SYNC_BULK) &&
	    bulk_is_allowed(peering)) {
		usec wait = ttl * MINUTE / 2;

		if (retrieval->partial && !peering_installed_count(peering))
			wait = MIN(wait, net_jitter(sync->net, PARTIAL_WAIT));
		retrieval->refresh_at = peering_now(peering) + wait;
		peering_due(peering, retrieval->refresh_at);
	}
	if (sync->sink.end)
		sync->sink.end(sync->ctx, peering->index);
}

/*
 * Until end(), a subscribed mapping that vanished during a break lives on with the lease. So
 * `bulk` filters, and filters that the peer postpones, may hold it back only for a while.
 */
static bool has_waited_enough(struct peering *peering)
{
	EACH_FILTER (item, peering)
		if (item->kind == SYNC_SUBSCRIBED && item->fetch.progress == FILTER_WANTED &&
		    item->fetch.not_before <= peering_now(peering))
			return false;
	return !peering->transaction.open &&
	       peering_due(peering, peering->retrieval.since + POSTPONED_WAIT);
}

void retrieval_step(struct peering *peering, bool settled)
{
	bool subscribed = settled && peering_installed_count(peering);
	bool standing = is_standing(peering);
	bool stand = subscribed && peering->subscription.bulk && bulk_is_allowed(peering);
	bool by_udp = subscribed && !standing && (!stand || peering->connection.failing);
	/* A change must not fall between a retrieval and the start of the pushes. */
	bool pushes_flow = !subscribed || standing || by_udp;

	if (peering->retrieval.refresh_at && peering_due(peering, peering->retrieval.refresh_at))
		peering_event(peering, ON_OUTDATED, "the time to retrieve again has come");
	if (is_outdated(peering) && pushes_flow && !peering->transaction.open) {
		begin(peering);
		if (by_udp) {
			peering_event(peering, ON_IMMEDIATE_WANTED, "there is no TCP");
			peering_wake(peering);
		}
	}

	bool fetched = bulk_step(peering, settled ? stand : standing);

	if (!immediate_is_over(peering) || !settled ||
	    peering->state.retrieval != RETRIEVAL_RUNNING)
		return;
	peering->sync->counters->retrievals += fetched && peering->filter_count;
	if (fetched)
		end(peering, "everything has come");
	else if (subscribed && has_waited_enough(peering))
		end(peering, "some filters stay postponed");
}
