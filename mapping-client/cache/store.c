#include "mapping-client/cache/store.h"

#include <stdlib.h>

#include "base/log.h"
#include "mapping-client/cache/entry.h"

/* After a crash, a mapping that is wrong costs more than one that is missing. */
#define WRITE_ALTERED_WITHIN SECOND
#define WRITE_NEW_WITHIN (30 * SECOND)
/* A subscription prolongs its mappings without a change to them. */
#define WRITE_SUBSCRIBED_WITHIN (10 * MINUTE)
#define CHANGES_MAX \
	65536 /* remembered during one write; past that, only innermost prefixes are stored */

struct cache_store {
	struct cache *cache;
	struct state_file *file;
	struct tree_walk walk;
	struct tree changed; /* since the write under way began */
	bool configured, writing, loading;
	bool broke_off; /* an entry could not be taken, and any later one might hide it */
};

static void begin(void *ctx)
{
	struct cache_store *store = ctx;

	store->walk.started = false;
	store->writing = true;
	tree_free_nodes(&store->changed, NULL);
}

static bool next(void *ctx, struct writer *w)
{
	struct cache_store *store = ctx;
	const struct cache_entry *entry = tree_next(&store->cache->tree, NULL, &store->walk);
	const struct prefix *eid = &store->walk.at;

	if (!entry) {
		store->writing = false;
		tree_free_nodes(&store->changed, NULL);
		return false;
	}
	struct record record = {.eid = *eid, .ttl = entry->ttl, .action = entry->action};
	/* If the walk may have missed a new mapping inside it, it is stored as a hole. */
	bool doubtful = !tree_node_is_leaf(&entry->node) &&
	                (store->changed.count == CHANGES_MAX ||
	                 tree_has_inside(&store->changed, eid) || tree_find(&store->changed, eid));

	if (entry->pinned)
		state_changed(store->file, WRITE_SUBSCRIBED_WITHIN);
	locset_to_record(entry->locators, &record);
	put_u32(w, doubtful ? 0 : cache_remaining(store->cache, entry));
	put_u8(w, entry->origin);
	record_put(w, &record);
	return true;
}

static void take(void *ctx, const struct state_header *header, struct reader *r)
{
	struct cache_store *store = ctx;
	struct cache *cache = store->cache;
	int64_t left = get_u32(r) - (header->age + SECOND - 1) / SECOND;
	uint8_t origin = get_u8(r);
	struct record record;

	store->broke_off |= !record_parse(r, &record) || origin >= ORIGIN_COUNT ||
	                    cache->tree.count >= cache->limit;
	if (store->broke_off || tree_find(&cache->tree, &record.eid))
		return;
	struct cache_entry *entry = entry_obtain(cache, &record.eid, origin);

	if (left <= 0 || record_is_withdrawal(&record) || record_is_hint(&record)) {
		entry_hollow(cache, entry, false);
		return;
	}
	entry_fill(cache, entry, &record, origin);
	entry->expires = clock_seconds(cache->clock) + (uint32_t)MIN(left, 60 * entry->ttl);
}

const struct state_format cache_store_format = {"map-cache", 1, begin, next, take};

struct cache_store *cache_store_new(struct cache *cache)
{
	struct cache_store *store = NEW(struct cache_store);

	store->cache = cache;
	store->file = state_new(cache->clock, &cache_store_format, store);
	return store;
}

void cache_store_free(struct cache_store *store)
{
	state_free(store->file);
	tree_free_nodes(&store->changed, NULL);
	free(store);
}

void cache_store_configure(struct cache_store *store, const char *folder)
{
	const struct cache *cache = store->cache;

	state_configure(store->file, folder);
	store->writing &= *folder != '\0';
	if (store->configured)
		return;
	store->configured = store->loading = true;
	if (state_load(store->file, NULL))
		log_line(LEVEL_INFO, "restored %zu mappings", cache->tree.count - cache->holes);
	store->loading = false;
}

void cache_store_changed(struct cache_store *store, const struct prefix *eid, bool altered)
{
	if (store->loading)
		return;
	state_changed(store->file, altered ? WRITE_ALTERED_WITHIN : WRITE_NEW_WITHIN);
	if (!store->writing || !eid || tree_find(&store->changed, eid))
		return;
	if (store->changed.count < CHANGES_MAX)
		tree_insert(&store->changed, NEW(struct tree_node), eid);
}

void cache_store_flush(struct cache_store *store)
{
	state_flush(store->file);
}
