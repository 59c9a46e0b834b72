/* premap-itr's rows and counters, for `premap show` and the metrics. */
#include "itr-listener/itr.h"
#include "itr-listener/sidecar/prime.h"
#include "itr-listener/trigger/listener.h"
#include "lisp/peer_gauges.h"

static json_t *next_server_row(const void *ctx, size_t index)
{
	const struct itr *itr = ctx;
	size_t resolvers = itr->env.conf->site.resolvers.count;

	return index < resolvers ? client_describe_resolver(itr->client, index)
	                         : servers_describe(itr->xtr->servers, index - resolvers);
}

void itr_stats(const struct itr *itr, struct stats *stats)
{
	const struct itr_counters *counters = &itr->counters;

	client_stats(itr->client, stats);
	ITR_COUNTERS(COUNTER_REPORT)
	listener_stats(itr->listener, stats);
	prime_stats(itr->prime, stats);
	learnt_stats(itr->learnt, stats);
	peer_gauges(stats, next_server_row, itr);
	control_plane_stats(itr->xtr, stats);
}

json_t *itr_show_cache(const struct itr *itr, struct control_cursor *cursor)
{
	const struct cache_entry *entry;
	struct record record;

	do
		entry = tree_next(&itr->cache->tree, NULL, &cursor->walk);
	while (entry && !cache_remaining(itr->cache, entry));
	if (!entry)
		return NULL;
	cache_to_record(itr->cache, entry, &record);
	for (size_t i = 0; i < record.locator_count; i++)
		if (probes_health(itr->xtr->probes, &record.locators[i].addr, NULL, NULL) ==
		    HEALTH_DOWN)
			record.locators[i].flags &= (uint8_t)~LOCATOR_REACHABLE;
	return json_pack("{ss ss ss sI sb sb so}", "eid", PREFIX_TEXT(&record.eid), "origin",
	                 origin_name(entry->origin), "action",
	                 action_name(record.action, record.locator_count), "expires_s",
	                 (json_int_t)cache_remaining(itr->cache, entry), "subscribed",
	                 cache_is_subscribed(itr->cache, entry), "in_use", entry->used != 0,
	                 "locators", locators_json(record.locators, record.locator_count));
}

json_t *itr_show_peers(const struct itr *itr, struct control_cursor *cursor)
{
	json_t *row = next_server_row(itr, cursor->index++);

	return row ? row : probes_describe(itr->xtr->probes, &cursor->walk);
}
