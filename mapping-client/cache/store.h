/*
 * The map-cache in `state-dir`, so that a new start need not wait for a server. Each entry of the
 * file, inner prefixes before those around them:
 *
 *	seconds left (32 bits; 0 for a hole) | origin (8) | a mapping record (RFC 9301, 5.4)
 *
 * A restored entry belongs to no subscription, until one brings it again.
 */
#pragma once

#include "base/daemon/state.h"
#include "mapping-client/cache/cache.h"

/* For tests. Its ctx is a struct cache_store. */
extern const struct state_format cache_store_format;

struct cache_store *cache_store_new(struct cache *cache);
/* Writes nothing. */
void cache_store_free(struct cache_store *store);
/* "" is none. The first call fills the cache, whose limit must be set. */
void cache_store_configure(struct cache_store *store, const char *folder);
/* As a cache_observer. `eid` is NULL when the cache has been emptied. */
void cache_store_changed(struct cache_store *store, const struct prefix *eid, bool altered);
void cache_store_flush(struct cache_store *store);
