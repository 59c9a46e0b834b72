/* What the map-cache holds, and how long an entry lives. cache.h has the operations. */
#pragma once

#include "base/containers/list.h"
#include "base/containers/tree.h"
#include "base/daemon/clock.h"
#include "lisp/locset.h"
#include "mapping-client/cache/origin.h"

#define CACHE_IN_USE_S 60   /* an entry is in use for this long after its last packet */
#define CACHE_TTL_MAX 10080 /* minutes */
/*
 * A source is where records come from. Source 0 is all Map-Replies. The next ones are the peerings
 * of syncs, and those from CACHE_PUBLISHERS on are the Map-Resolvers that publish by RFC 9437.
 */
#define CACHE_PUBLISHERS 17
#define CACHE_SOURCES 25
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
	bool hole : 1;       /* it has no record, and answers as a miss does */
	bool changed : 1;    /* we have been told so, and have yet to look it up again */
	bool unreviewed : 1; /* a server may have taken it back; see review.h */
	bool pinned : 1;     /* subscribed: it lives at least as long as its source's lease */
};

struct cache_source {
	uint32_t lease;      /* clock_seconds() */
	uint32_t heard;      /* the same: when its subscription was last known to work */
	uint16_t generation; /* rises with each retrieval, and when the subscription breaks */
	uint8_t rank;        /* for one prefix, the lower wins */
	bool filling;        /* a retrieval is under way */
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
 * may have passed on, is now known to be wrong. The observer may look up and use entries, but not
 * change them.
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
	struct tree alternatives; /* see alternatives.h */
	struct tree_walk ranking_walk;
	bool ranking; /* entries are being compared with their alternatives */
	struct pool entries;
	struct map sets;
	struct tree_walk sweep;
	struct timer sweeper;
	cache_observer *observer;
	void *ctx;
};

/* Whether a subscription's record of that generation is known to be current. */
static inline bool source_is_current(const struct cache *cache, unsigned source,
                                     uint16_t generation)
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

/* A working subscription keeps it current. */
static inline bool cache_is_subscribed(const struct cache *cache, const struct cache_entry *entry)
{
	return entry->pinned && source_is_current(cache, entry->source, entry->generation);
}

/* Seconds that it has left; 0 if it is dead. */
static inline uint32_t cache_remaining(const struct cache *cache, const struct cache_entry *entry)
{
	uint32_t now = clock_seconds(cache->clock);
	uint32_t end = entry->pinned ? source_keeps_until(cache, entry->source, entry->ttl) : 0;

	return entry->hole ? 0 : MAX(MAX(entry->expires, end), now) - now;
}
