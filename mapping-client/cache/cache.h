/*
 * The map-cache.
 *
 * Its one invariant: an entry never hides a more specific mapping that we lack (RFC 9301, 5.5).
 * So an entry that dies inside another stays as a hole, which answers as a miss does, and an
 * entry is evicted only together with those around it.
 *
 * An entry holds the best source's record. Those of other subscriptions and retrievals are its
 * alternatives, and take its place when it is withdrawn or its source fails.
 */
#pragma once

#include "mapping-client/cache/sink.h"
#include "mapping-client/cache/state.h"

void cache_init(struct cache *cache, struct clock *clock, cache_observer *observer, void *ctx);
/* Neither of these two calls the observer. */
void cache_clear(struct cache *cache);
void cache_release(struct cache *cache);
/* Evicts what no longer fits. */
void cache_set_limit(struct cache *cache, size_t limit);

/* The longest match, or NULL if there is none or it is dead. */
struct cache_entry *cache_lookup(const struct cache *cache, const struct prefix *eid);

/* Negative, for at most a minute: a site that is not registered now may be at any moment. */
static inline bool cache_is_provisional(const struct cache_entry *entry)
{
	return !entry->locators && entry->ttl <= 1 && !entry->pinned;
}

/* It stands for a record_is_refusal(). */
static inline bool cache_is_refusal(const struct cache_entry *entry)
{
	return !entry->hole && cache_is_provisional(entry) && entry->action == ACTION_DROP_AUTH;
}

/* Negative, for longer than that: the address belongs to no site. */
static inline bool cache_is_no_site(const struct cache_entry *entry)
{
	return !entry->locators && !entry->hole && entry->ttl > 1;
}

/* Seconds since it was filled. Meaningless for a subscribed entry. */
static inline uint32_t cache_age(const struct cache *cache, const struct cache_entry *entry)
{
	return clock_seconds(cache->clock) + 60U * entry->ttl - entry->expires;
}

/* An address for which this entry is the longest match; false if none is easily found. */
bool cache_own_address(const struct cache *cache, const struct cache_entry *entry,
                       struct prefix *host);
/* The record has the same locators or, if both are negative, the same action. */
bool cache_agrees(const struct cache_entry *entry, const struct record *record);
void cache_to_record(const struct cache *cache, const struct cache_entry *entry,
                     struct record *record);

/* A packet used it. True if it was not in use before. */
bool cache_use(struct cache *cache, struct cache_entry *entry);
/* A trigger expects a packet for it, so it is the last of the idle entries to go. */
void cache_touch(struct cache *cache, struct cache_entry *entry);

/*
 * A record of a Map-Reply: a mapping, a withdrawal, or a hint, which leaves a hole. Those of
 * `reply` (may be NULL) that lie inside it must be cached already. A subscribed mapping stays as
 * it is. Only ORIGIN_MISS may evict what is in use or subscribed. False if there was no room.
 */
bool cache_put(struct cache *cache, const struct record *record, enum origin origin,
               const struct records *reply);
/* The same, against a subscription too: traffic has shown that to be out of date. */
bool cache_overrule(struct cache *cache, const struct prefix *host, const struct record *record,
                    enum origin origin, const struct records *reply);
/* Drops the host's best match, whatever its source, if that lies inside `eid`. */
bool cache_drop_best(struct cache *cache, const struct prefix *host, const struct prefix *eid);
/*
 * A reply lists all mappings inside its `record` (RFC 9301, 5.5), so any other entry in there
 * becomes a hole and is looked up again. One that has the record's locators stays.
 */
void cache_drop_inside(struct cache *cache, const struct record *record,
                       const struct records *reply);
/*
 * A review has been denied, so other unreviewed mappings go without a look-up each: those inside
 * `eid` or, if that is NULL, the idle ones with just these locators.
 */
void cache_drop_unreviewed(struct cache *cache, const struct prefix *eid,
                           const struct locset *locators);
/* A reply says that `eid` is the best match for `host`: drops what is longer and holds it. */
void cache_drop_longer(struct cache *cache, const struct prefix *host, const struct prefix *eid);
