#include "mapping-client/cache/entry.h"

/* A hole that nothing covers is kept this long, because its cover may be on the way. */
#define HOLE_GRACE_S 60
#define EVICTION_TRIES 64

void entry_file(struct cache *cache, struct cache_entry *entry)
{
	list_append(entry->used     ? &cache->busy
	            : entry->pinned ? &cache->pinned
	                            : &cache->idle,
	            &entry->link);
}

void entry_fill(struct cache *cache, struct cache_entry *entry, const struct record *record,
                enum origin origin)
{
	struct locset *locators = locset_get(&cache->sets, record->locators, record->locator_count);
	uint8_t action = locators ? ACTION_NONE : record->action;
	bool altered = !entry->hole && (locators != entry->locators || action != entry->action);

	locset_drop(&cache->sets, entry->locators);
	cache->holes -= entry->hole;
	entry->hole = entry->unreviewed = false;
	entry->locators = locators;
	entry->action = action;
	entry->origin = (uint8_t)origin;
	entry->ttl = (uint16_t)MIN(record->ttl, CACHE_TTL_MAX);
	entry->expires = clock_seconds(cache->clock) + 60U * entry->ttl;
	if (!entry->used)
		entry_file(cache, entry);
	cache->observer(cache->ctx, &record->eid, entry, altered);
}

void entry_unpin(struct cache *cache, struct cache_entry *entry)
{
	if (entry->pinned && !entry->hole)
		entry->expires =
		        MAX(entry->expires, source_keeps_until(cache, entry->source, entry->ttl));
	entry->pinned = false;
}

void entry_hollow(struct cache *cache, struct cache_entry *entry, bool altered)
{
	struct prefix eid = tree_prefix(&entry->node);
	bool was_hole = entry->hole;

	locset_drop(&cache->sets, entry->locators);
	entry->locators = NULL;
	entry->hole = true;
	entry->used = 0;
	entry->expires = clock_seconds(cache->clock) + HOLE_GRACE_S;
	entry_file(cache, entry);
	if (was_hole)
		return;
	cache->holes++;
	cache->observer(cache->ctx, &eid, NULL, altered);
}

void entry_remove(struct cache *cache, struct cache_entry *entry, bool altered)
{
	struct prefix eid = tree_prefix(&entry->node);
	bool was_hole = entry->hole;

	cache->holes -= was_hole;
	alternatives_drop(cache, &eid, ANY_SOURCE);
	locset_drop(&cache->sets, entry->locators);
	list_remove(&entry->link);
	tree_remove(&cache->tree, &entry->node);
	pool_give(&cache->entries, entry);
	if (!was_hole)
		cache->observer(cache->ctx, &eid, NULL, altered);
}

void entry_retire(struct cache *cache, struct cache_entry *entry, bool altered)
{
	struct prefix eid = tree_prefix(&entry->node);

	entry->pinned = false;
	if (tree_parent(&cache->tree, &eid))
		entry_hollow(cache, entry, altered);
	else
		entry_remove(cache, entry, altered);
}

static void lose(struct cache *cache, struct cache_entry *entry)
{
	struct cache_source *source = &cache->sources[entry->source];
	struct prefix eid = tree_prefix(&entry->node);

	if (source->filling || entry->pinned)
		source_note_loss(source, &eid);
	cache->evicted++;
	entry_remove(cache, entry, false);
}

void entries_uncover(struct cache *cache, const struct prefix *eid)
{
	struct cache_entry *cover;

	/* The widest first, so that at no moment does one hide another that has gone. */
	while ((cover = tree_parent(&cache->tree, eid))) {
		for (struct cache_entry *wider = cover; wider;) {
			struct prefix at = tree_prefix(&wider->node);

			cover = wider;
			wider = tree_parent(&cache->tree, &at);
		}
		lose(cache, cover);
	}
}

static bool under_needed_entry(const struct cache *cache, const struct cache_entry *entry)
{
	for (;;) {
		struct prefix eid = tree_prefix(&entry->node);

		entry = tree_parent(&cache->tree, &eid);
		if (!entry || entry->used || entry->pinned)
			return entry != NULL;
	}
}

static struct cache_entry *choose_victim(struct cache *cache, bool at_any_cost)
{
	struct link *const lists[] = {&cache->pinned, &cache->idle, &cache->busy};

	for (int i = 0; i < EVICTION_TRIES && !list_empty(&cache->idle); i++) {
		struct cache_entry *entry = LIST_HEAD_OF(&cache->idle, struct cache_entry, link);

		if (!under_needed_entry(cache, entry))
			return entry;
		list_append(&cache->idle, &entry->link);
	}
	for (size_t i = 0; at_any_cost && i < ARRAY_LEN(lists); i++)
		if (!list_empty(lists[i]))
			return LIST_HEAD_OF(lists[i], struct cache_entry, link);
	return NULL;
}

bool entries_evict_one(struct cache *cache, bool at_any_cost)
{
	struct cache_entry *victim = choose_victim(cache, at_any_cost);

	if (!victim)
		return false;
	struct prefix eid = tree_prefix(&victim->node);

	entries_uncover(cache, &eid);
	lose(cache, victim);
	return true;
}

struct cache_entry *entry_obtain(struct cache *cache, const struct prefix *eid, enum origin origin)
{
	struct cache_entry *entry = tree_find(&cache->tree, eid);

	if (entry)
		return entry;
	if (cache->tree.count >= cache->limit && !entries_evict_one(cache, origin == ORIGIN_MISS)) {
		cache->refused++;
		return NULL;
	}
	entry = pool_take(&cache->entries, sizeof(*entry));
	entry->hole = true;
	cache->holes++;
	tree_insert(&cache->tree, &entry->node, eid);
	return entry;
}

void entry_take_alternative(struct cache *cache, struct cache_entry *entry,
                            struct alternative alternative)
{
	struct record record = {tree_prefix(&entry->node), alternative.ttl,
	                        .action = alternative.action};

	locset_to_record(alternative.locators, &record);
	alternatives_drop(cache, &record.eid, alternative.source);
	entry->source = alternative.source;
	entry->generation = alternative.generation;
	entry->pinned = alternative.subscribed;
	entry_fill(cache, entry, &record,
	           source_origin(alternative.source, alternative.subscribed));
	entry->expires = alternative.expires;
}

bool entry_fall_back(struct cache *cache, struct cache_entry *entry)
{
	struct prefix eid = tree_prefix(&entry->node);
	const struct alternative *alternative = alternatives_best(cache, &eid);

	if (alternative)
		entry_take_alternative(cache, entry, *alternative);
	else
		alternatives_drop(cache, &eid, ANY_SOURCE);
	return alternative != NULL;
}
