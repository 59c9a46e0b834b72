/*
 * The map-cache.
 *
 * Its one invariant: an entry never hides a more specific mapping that we lack (RFC 9301, 5.5).
 * So an entry that dies inside another stays as a hole, which answers as a miss does, and an
 * entry is evicted only together with those around it.
 *
 * An entry holds the best source's record. Those of other subscriptions and retrievals wait beside
 * it, and take its place when it is withdrawn or its source fails.
 */
#pragma once

#include "base/containers/list.h"
#include "base/containers/tree.h"
#include "base/daemon/clock.h"
#include "lisp/locset.h"
#include "mapping-client/cache/origin.h"

#define CACHE_IN_USE_S 60   /* an entry is in use for this long after its last packet */
#define CACHE_TTL_MAX 10080 /* minutes */
#define CACHE_PUBLISHERS                                                                          \
	17                  /* source 0 is for replies; below this, a sync's peering has one each \
	                     */
#define CACHE_SOURCES 25    /* from there on, each is a Map-Resolver's publications by RFC 9437 */
#define CACHE_RANK_GONE 255 /* of a source that is no longer configured */

struct cache_entry {
	struct tree_node node;
	struct link link;
	struct locset *locators; /* NULL in a negative entry */
	uint32_t expires;        /* clock_seconds() */
	uint32_t used;           /* the same; 0 while it is not in use */
	uint16_t ttl;            /* minutes, as received */
	uint16_t generation;     /* of its source */
	uint8_t source, origin, action;
	bool hole : 1;
	bool changed : 1; /* we have been told so, and have yet to look it up again */
	bool pinned : 1;  /* subscribed: it lives at least as long as its source's lease */
};

struct cache_source {
	uint32_t lease; /* clock_seconds() */
	uint32_t heard; /* the same: when its subscription was last known to work */
	uint16_t generation;
	uint8_t rank; /* for one prefix, the lower wins */
	bool filling;
	/* The longest prefix that it lost for want of room, plus 1. It may add no shorter one. */
	uint8_t lost_len[AFI_IPV6 + 1];
	bool broken;  /* what it said before this generation may have changed unheard */
	bool partial; /* what it leaves out may still exist */
	bool sweeping;
	struct tree_walk sweep;
	/* Whether its subscription overlaps the prefix. May be NULL. */
	bool (*speaks_for)(const void *ctx, unsigned source, const struct prefix *eid);
};

/*
 * `entry` is NULL when the prefix has gone. `altered` tells that an answer which we had, and
 * may have passed on, is now known to be wrong. It may look up and use entries, and no more.
 */
typedef void cache_observer(void *ctx, const struct prefix *eid, struct cache_entry *entry,
                            bool altered);

struct cache {
	struct clock *clock;
	struct tree tree;
	size_t limit; /* of entries and holes */
	size_t holes;
	uint64_t evicted, refused;
	struct link idle, pinned, busy; /* each oldest first */
	struct cache_source sources[CACHE_SOURCES];
	struct tree runners_up; /* for prefixes of which several sources speak */
	struct tree_walk election;
	bool electing;
	struct pool entries;
	struct map sets;
	struct tree_walk sweep;
	struct timer sweeper;
	cache_observer *observer;
	void *ctx;
};

void cache_init(struct cache *cache, struct clock *clock, cache_observer *observer, void *ctx);
/* Neither tells the observer. */
void cache_clear(struct cache *cache);
void cache_release(struct cache *cache);
/* Evicts what no longer fits. */
void cache_set_limit(struct cache *cache, size_t limit);

/* The longest match, or NULL if there is none or it is dead. */
struct cache_entry *cache_lookup(const struct cache *cache, const struct prefix *eid);
/* Seconds that it has left; 0 if it is dead. */
uint32_t cache_remaining(const struct cache *cache, const struct cache_entry *entry);
bool cache_is_subscribed(const struct cache *cache, const struct cache_entry *entry);
/* Negative, for at most a minute: a site that is not registered now may be at any moment. */
static inline bool cache_is_provisional(const struct cache_entry *entry)
{
	return !entry->locators && entry->ttl <= 1 && !entry->pinned;
}

/* Seconds since it was filled. Not for a subscribed entry. */
static inline uint32_t cache_age(const struct cache *cache, const struct cache_entry *entry)
{
	return clock_seconds(cache->clock) + 60U * entry->ttl - entry->expires;
}

/* An address for which this entry is the longest match; false if none is easily found. */
bool cache_own_address(const struct cache *cache, const struct cache_entry *entry,
                       struct prefix *host);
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
/* A reply has all that lies inside `eid` (RFC 9301, 5.5): what else is in there is asked for anew.
 */
void cache_drop_inside(struct cache *cache, const struct prefix *eid, const struct records *reply);
/* A reply says that `eid` is the best match for `host`: drops what is longer and holds it. */
void cache_drop_longer(struct cache *cache, const struct prefix *host, const struct prefix *eid);

/* As the members of a sync_sink. */
void cache_sync_begin(struct cache *cache, unsigned source);
void cache_sync_record(struct cache *cache, unsigned source, bool subscribed,
                       const struct record *record);
void cache_sync_end(struct cache *cache, unsigned source);
void cache_sync_lease(struct cache *cache, unsigned source, usec until);
void cache_sync_broken(struct cache *cache, unsigned source);
void cache_sync_partial(struct cache *cache, unsigned source);
/* It lacks records for want of room. */
bool cache_sync_has_lost(const struct cache *cache, unsigned source);

/* Publications come by cache_sync_record(), for their TTL. Call this first, and when there is room
 * again. */
void cache_publisher_begin(struct cache *cache, unsigned source);
/* It has confirmed the entry as it is, and so speaks for it unless a better source does. */
void cache_publisher_agrees(struct cache *cache, unsigned source, struct cache_entry *entry);
