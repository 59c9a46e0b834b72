#include "itr-listener/show.h"

#include "itr-listener/xtr/probe.h"
#include "itr-listener/xtr/servers.h"

json_t *show_cache(const struct itr *itr, struct control_cursor *cursor)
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
		if (probes_state(itr, &record.locators[i].addr) == LOCATOR_DOWN)
			record.locators[i].flags &= (uint8_t)~LOCATOR_REACHABLE;
	return json_pack("{ss ss ss sI sb sb so}", "eid", PREFIX_TEXT(&record.eid), "origin",
	                 origin_name(entry->origin), "action",
	                 action_name(record.action, record.locator_count), "expires_s",
	                 (json_int_t)cache_remaining(itr->cache, entry), "subscribed",
	                 cache_is_subscribed(itr->cache, entry), "in_use", entry->used != 0,
	                 "locators", locators_json(record.locators, record.locator_count));
}

json_t *show_peers(const struct itr *itr, struct control_cursor *cursor)
{
	size_t index = cursor->index++, resolvers = itr->conf->resolvers.count;
	json_t *row = index < resolvers ? client_describe_resolver(itr->client, index)
	                                : servers_describe(itr, index - resolvers);

	return row ? row : probes_describe(itr, &cursor->walk);
}
