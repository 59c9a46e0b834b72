/* Inside the map-cache: how one entry comes, changes and goes. */
#pragma once

#include "mapping-client/cache/alternatives.h"

/* The entry for that prefix, made as a hole if it is new. NULL if there is no room. */
struct cache_entry *entry_obtain(struct cache *cache, const struct prefix *eid, enum origin origin);
/* Every mapping enters the cache here. Set the source and `pinned` first. */
void entry_fill(struct cache *cache, struct cache_entry *entry, const struct record *record,
                enum origin origin);
void entry_take_alternative(struct cache *cache, struct cache_entry *entry,
                            struct alternative alternative);
/* Fills it with its best alternative, in place of its own record. False if it has none. */
bool entry_fall_back(struct cache *cache, struct cache_entry *entry);
/* Ends its tie to a subscription. It still lives as long as that had promised. */
void entry_unpin(struct cache *cache, struct cache_entry *entry);
/* Makes it a hole. */
void entry_hollow(struct cache *cache, struct cache_entry *entry, bool altered);
void entry_remove(struct cache *cache, struct cache_entry *entry, bool altered);
/* Removes it, or leaves a hole if an entry around it would hide that it may still exist. */
void entry_retire(struct cache *cache, struct cache_entry *entry, bool altered);
/* For a prefix that exists and that we cannot keep: removes the entries around it. */
void entries_uncover(struct cache *cache, const struct prefix *eid);
/* Puts it last on the list of busy, pinned or idle entries, which gives the order of eviction. */
void entry_file(struct cache *cache, struct cache_entry *entry);
/* False if it found nothing that it may evict. */
bool entries_evict_one(struct cache *cache, bool at_any_cost);

static inline enum origin source_origin(unsigned source, bool subscribed)
{
	return subscribed || source >= CACHE_PUBLISHERS ? ORIGIN_SUBSCRIPTION : ORIGIN_BULK;
}

static inline void source_note_loss(struct cache_source *source, const struct prefix *eid)
{
	source->lost_len[eid->addr.afi] = MAX(source->lost_len[eid->addr.afi], eid->len + 1);
}
