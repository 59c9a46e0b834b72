/*
 * When several Map-Resolvers have a record for one prefix, the entry holds the best one, and the
 * others are kept here as its alternatives, one for each source. They have a tree of their own,
 * so that a prefix with a single source costs no more memory.
 */
#pragma once

#include "mapping-client/cache/state.h"

#define ANY_SOURCE 0

struct alternative {
	struct locset *locators;
	uint32_t expires;
	uint16_t ttl, generation;
	uint8_t source, action;
	bool subscribed;
};

/* Whether the entry's own record beats a new one from that source. */
bool entry_outranks(const struct cache *cache, const struct cache_entry *entry, unsigned source,
                    bool subscribed);
void alternatives_add(struct cache *cache, unsigned source, bool subscribed,
                      const struct record *record);
/* Keeps the entry's own record as an alternative, because that source's is about to replace it. */
void alternatives_keep(struct cache *cache, const struct cache_entry *entry, unsigned source);
void alternatives_drop(struct cache *cache, const struct prefix *eid, unsigned source);
/* Drops the source's record unless it is of its current generation. */
void alternatives_drop_old(struct cache *cache, const struct prefix *eid, unsigned source);
/* The best one that is still alive, or NULL. It is valid until the alternatives change. */
const struct alternative *alternatives_best(const struct cache *cache, const struct prefix *eid);
/* A working subscription keeps it current. */
bool alternative_is_subscribed(const struct cache *cache, const struct alternative *alternative);
