/* Inside the map-cache: how one entry comes, changes and goes. */
#pragma once

#include "mapping-client/cache/cache.h"

/* The entry for that prefix, made as a hole if it is new. NULL if there is no room. */
struct cache_entry *entry_obtain(struct cache *cache, const struct prefix *eid, enum origin origin);
/* The one door: every mapping enters here. Set the source and `pinned` first. */
void entry_fill(struct cache *cache, struct cache_entry *entry, const struct record *record,
                enum origin origin);
/* It keeps the time that its subscription had given it. */
void entry_unpin(struct cache *cache, struct cache_entry *entry);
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

/* Whether a subscription's record of that generation is known to be current. */
static inline bool source_vouches(const struct cache *cache, unsigned source, uint16_t generation)
{
	const struct cache_source *state = &cache->sources[source];

	return state->lease > clock_seconds(cache->clock) &&
	       (!state->broken || generation == state->generation);
}

/* A subscribed record's TTL runs from when the subscription last worked, however old the push. */
static inline uint32_t source_keeps_until(const struct cache *cache, unsigned source, uint16_t ttl)
{
	return MAX(cache->sources[source].lease, cache->sources[source].heard + 60U * ttl);
}

static inline enum origin source_origin(unsigned source, bool subscribed)
{
	return subscribed || source >= CACHE_PUBLISHERS ? ORIGIN_SUBSCRIPTION : ORIGIN_BULK;
}

static inline void source_note_loss(struct cache_source *source, const struct prefix *eid)
{
	source->lost_len[eid->addr.afi] = MAX(source->lost_len[eid->addr.afi], eid->len + 1);
}

/* runners_up.c: the records that wait beside an entry. */
#define ANY_SOURCE 0
/* Whether the entry's own record beats a new one from that source. */
bool entry_outranks(const struct cache *cache, const struct cache_entry *entry, unsigned source,
                    bool subscribed);
void runners_up_add(struct cache *cache, unsigned source, bool subscribed,
                    const struct record *record);
/* Makes the entry's own record wait, because that source's is about to replace it. */
void runners_up_demote(struct cache *cache, const struct cache_entry *entry, unsigned source);
void runners_up_drop(struct cache *cache, const struct prefix *eid, unsigned source);
/* Drops the source's record unless it is of its current generation. */
void runners_up_drop_old(struct cache *cache, const struct prefix *eid, unsigned source);
/* Fills the entry with the best one, in place of its own. False if none is left. */
bool runners_up_promote(struct cache *cache, struct cache_entry *entry);
/* One slice of choosing anew, after `electing` was set. True while there is more. */
bool runners_up_elect(struct cache *cache);
