/* The map-cache as the sink of subscriptions, bulk retrievals and publications. */
#pragma once

#include "mapping-client/cache/state.h"

/* As the members of a sync_sink. */
void cache_sync_begin(struct cache *cache, unsigned source);
void cache_sync_record(struct cache *cache, unsigned source, bool subscribed,
                       const struct record *record);
void cache_sync_end(struct cache *cache, unsigned source);
void cache_sync_lease(struct cache *cache, unsigned source, usec until);
void cache_sync_broken(struct cache *cache, unsigned source);
void cache_sync_partial(struct cache *cache, unsigned source);
/* For the cache's timer: does a slice of the work that those left. True while there is more. */
bool cache_sync_continue(struct cache *cache);
/* Some of that source's records found no room in the cache. */
bool cache_sync_has_lost(const struct cache *cache, unsigned source);

/* Publications come by cache_sync_record(), for their TTL. Call this first, and when there is room
 * again. */
void cache_publisher_begin(struct cache *cache, unsigned source);
/* The publisher has confirmed the entry, and becomes its source unless it has a better one. */
void cache_publisher_agrees(struct cache *cache, unsigned source, struct cache_entry *entry);
