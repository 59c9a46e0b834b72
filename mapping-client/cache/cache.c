#include "mapping-client/cache/cache.h"

#include "mapping-client/cache/entry.h"

/* No entry has a timer. Look-ups check the time, and a sweep frees the dead within a minute. */
#define SWEEP_ROUND_S 60
#define SWEEP_LEAST 1024
#define OWN_ADDRESS_TRIES 256

struct cache_entry *cache_lookup(const struct cache *cache, const struct prefix *eid)
{
	struct cache_entry *entry = tree_match(&cache->tree, eid);

	return entry && cache_remaining(cache, entry) ? entry : NULL;
}

bool cache_own_address(const struct cache *cache, const struct cache_entry *entry,
                       struct prefix *host)
{
	struct prefix eid = tree_prefix(&entry->node);

	*host = prefix_host(eid.iid, &eid.addr);
	for (int i = 0; i < OWN_ADDRESS_TRIES && prefix_covers(&eid, host); i++) {
		const struct cache_entry *match = tree_match(&cache->tree, host);
		struct prefix inner = tree_prefix(&match->node);

		if (match == entry)
			return true;
		if (!prefix_following(&inner, host))
			break;
	}
	return false;
}

bool cache_agrees(const struct cache_entry *entry, const struct record *record)
{
	enum record_kind kind = record_kind(record);

	return entry->locators ? kind == RECORD_MAPPING && locset_matches(entry->locators, record)
	                       : kind == RECORD_NEGATIVE && record->action == entry->action;
}

void cache_to_record(const struct cache *cache, const struct cache_entry *entry,
                     struct record *record)
{
	*record = (struct record){.eid = tree_prefix(&entry->node), .action = entry->action};
	record->ttl = MIN((cache_remaining(cache, entry) + 59) / 60, entry->ttl);
	locset_to_record(entry->locators, record);
}

bool cache_use(struct cache *cache, struct cache_entry *entry)
{
	uint32_t before = entry->used;

	entry->used = clock_seconds(cache->clock);
	if (entry->used != before)
		entry_file(cache, entry);
	return !before;
}

void cache_touch(struct cache *cache, struct cache_entry *entry)
{
	if (!entry->used)
		entry_file(cache, entry);
}

static bool holds_all_inside(const struct cache *cache, const struct prefix *eid,
                             struct records records)
{
	struct record record;

	while (records_next(&records, &record))
		if (record.eid.len > eid->len && prefix_covers(eid, &record.eid) &&
		    !record_is_withdrawal(&record) && !tree_find(&cache->tree, &record.eid))
			return false;
	return true;
}

static bool put(struct cache *cache, const struct record *record, enum origin origin,
                const struct records *reply)
{
	struct cache_entry *entry = tree_find(&cache->tree, &record->eid);

	if (entry)
		alternatives_drop(cache, &record->eid, ANY_SOURCE);
	if (record_is_withdrawal(record)) {
		if (entry)
			entry_retire(cache, entry, true);
		return true;
	}
	entry = entry_obtain(cache, &record->eid, origin);
	if (!entry)
		return false;
	if (reply && !holds_all_inside(cache, &record->eid, *reply)) {
		/* What we had stays: the lack of room must not cost a flow its mapping. */
		if (entry->hole)
			entry_hollow(cache, entry, false);
		return false;
	}
	entry_unpin(cache, entry);
	if (record_is_hint(record))
		entry_hollow(cache, entry, true);
	else
		entry_fill(cache, entry, record, origin);
	return true;
}

bool cache_put(struct cache *cache, const struct record *record, enum origin origin,
               const struct records *reply)
{
	const struct cache_entry *entry = tree_match(&cache->tree, &record->eid);

	/* A reply can be older than a push that overtook it. */
	return (entry && !entry->hole && cache_is_subscribed(cache, entry)) ||
	       put(cache, record, origin, reply);
}

bool cache_overrule(struct cache *cache, const struct prefix *host, const struct record *record,
                    enum origin origin, const struct records *reply)
{
	struct cache_entry *entry;

	while ((entry = tree_match(&cache->tree, host)) &&
	       tree_prefix(&entry->node).len > record->eid.len)
		entry_remove(cache, entry, true);
	return put(cache, record, origin, reply);
}

bool cache_drop_best(struct cache *cache, const struct prefix *host, const struct prefix *eid)
{
	struct cache_entry *entry = tree_match(&cache->tree, host);

	if (!entry || tree_prefix(&entry->node).len <= eid->len)
		return false;
	entry_remove(cache, entry, true);
	return true;
}

static bool has_record(struct records records, const struct prefix *eid)
{
	struct record record;

	while (records_next(&records, &record))
		if (prefix_equal(&record.eid, eid))
			return true;
	return false;
}

void cache_drop_inside(struct cache *cache, const struct record *record,
                       const struct records *reply)
{
	struct tree_walk walk;

	TREE_EACH (struct cache_entry, entry, &cache->tree, &record->eid, walk)
		if (walk.at.len > record->eid.len && !entry->pinned && !entry->hole &&
		    !cache_agrees(entry, record) && !has_record(*reply, &walk.at))
			entry_retire(cache, entry, true);
}

void cache_drop_unreviewed(struct cache *cache, const struct prefix *eid,
                           const struct locset *locators)
{
	struct tree_walk walk;

	TREE_EACH (struct cache_entry, entry, &cache->tree, eid, walk)
		if (entry->unreviewed && entry->locators && !cache_is_subscribed(cache, entry) &&
		    (eid || (entry->locators == locators && !entry->used)))
			put(cache, &(struct record){.eid = walk.at}, ORIGIN_REFRESH, NULL);
}

void cache_drop_longer(struct cache *cache, const struct prefix *host, const struct prefix *eid)
{
	struct cache_entry *entry;

	while ((entry = tree_match(&cache->tree, host)) &&
	       tree_prefix(&entry->node).len > eid->len &&
	       (entry->hole || !cache_is_subscribed(cache, entry)))
		entry_remove(cache, entry, cache_remaining(cache, entry) > 0);
}

static void sweep_entry(struct cache *cache, struct cache_entry *entry, uint32_t now)
{
	if (entry->pinned && cache->sources[entry->source].lease <= now) {
		entry_unpin(cache, entry);
		cache_touch(cache, entry);
	}
	if (!entry->pinned && entry->expires <= now && !entry_fall_back(cache, entry))
		entry_retire(cache, entry, false);
}

static void sweep(struct cache *cache)
{
	uint32_t now = clock_seconds(cache->clock);

	LIST_EACH (struct cache_entry, entry, &cache->busy, link) {
		if (now - entry->used < CACHE_IN_USE_S)
			break;
		entry->used = 0;
		entry_file(cache, entry);
	}
	for (size_t left = MAX(cache->tree.count / SWEEP_ROUND_S, SWEEP_LEAST); left; left--) {
		struct cache_entry *entry = tree_next(&cache->tree, NULL, &cache->sweep);

		if (!entry) {
			cache->sweep.started = false;
			break;
		}
		sweep_entry(cache, entry, now);
	}
}

static void on_sweeper(void *ctx)
{
	struct cache *cache = ctx;

	if (cache_sync_continue(cache)) {
		timer_start(&cache->sweeper, 0);
		return;
	}
	sweep(cache);
	timer_start(&cache->sweeper, SECOND);
}

void cache_init(struct cache *cache, struct clock *clock, cache_observer *observer, void *ctx)
{
	*cache =
	        (struct cache){.clock = clock, .limit = SIZE_MAX, .observer = observer, .ctx = ctx};
	list_init(&cache->idle);
	list_init(&cache->pinned);
	list_init(&cache->busy);
	timer_init(&cache->sweeper, clock, on_sweeper, cache);
	timer_start(&cache->sweeper, SECOND);
}

void cache_set_limit(struct cache *cache, size_t limit)
{
	cache->limit = limit;
	while (cache->tree.count > limit && entries_evict_one(cache, true))
		;
}

void cache_clear(struct cache *cache)
{
	struct tree_walk walk;

	TREE_EACH (struct cache_entry, entry, &cache->tree, NULL, walk) {
		/* As a hole, it is removed without a call of the observer. */
		cache->holes += !entry->hole;
		entry->hole = true;
		entry_remove(cache, entry, false);
	}
	pool_release(&cache->entries);
	/* A retrieval under way has lost its more specific prefixes, so it may add no more. */
	for (size_t i = 1; i < CACHE_SOURCES; i++)
		memset(cache->sources[i].lost_len, UINT8_MAX, sizeof(cache->sources[i].lost_len));
}

void cache_release(struct cache *cache)
{
	cache_clear(cache);
	timer_stop(&cache->sweeper);
}
