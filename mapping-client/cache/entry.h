/* Inside the map-cache: how one entry comes, changes and goes. */
#pragma once

#include "mapping-client/cache/cache.h"

/* The entry for that prefix, made as a hole if it is new. NULL if there is no room. */
struct cache_entry *entry_obtain(struct cache *cache, const struct prefix *eid, enum origin origin);
/* The one door: every mapping enters here. Set the source and `pinned` first. */
void entry_fill(struct cache *cache, struct cache_entry *entry, const struct record *record,
                enum origin origin);
/* Makes it a hole. */
void entry_hollow(struct cache *cache, struct cache_entry *entry, bool altered);
void entry_remove(struct cache *cache, struct cache_entry *entry, bool altered);
/* Removes it, or leaves a hole if an entry around it would hide that it may still exist. */
void entry_retire(struct cache *cache, struct cache_entry *entry, bool altered);
/* For a prefix that exists and that we cannot keep: removes the entries around it. */
void entries_uncover(struct cache *cache, const struct prefix *eid);
/* Puts it last on the list where it belongs. */
void entry_file(struct cache *cache, struct cache_entry *entry);
/* False if it found nothing that it may evict. */
bool entries_evict_one(struct cache *cache, bool at_any_cost);

/* One slice of dropping what a retrieval did not bring again. True while there is more. */
bool cache_sync_sweep(struct cache *cache);
