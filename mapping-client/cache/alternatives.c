#include "mapping-client/cache/alternatives.h"

#include <stdlib.h>

struct alternatives {
	struct tree_node node;
	struct alternative *at;
	size_t count;
};

/* The lower wins: a working subscription first, and then the Map-Resolver listed first. */
static unsigned rank(const struct cache *cache, unsigned source, bool current)
{
	return !current << 8 | cache->sources[source].rank;
}

bool alternative_is_subscribed(const struct cache *cache, const struct alternative *alternative)
{
	return alternative->subscribed &&
	       source_is_current(cache, alternative->source, alternative->generation);
}

static uint32_t end_of(const struct cache *cache, const struct alternative *alternative)
{
	return MAX(alternative->expires,
	           alternative->subscribed
	                   ? source_keeps_until(cache, alternative->source, alternative->ttl)
	                   : 0);
}

bool entry_outranks(const struct cache *cache, const struct cache_entry *entry, unsigned source,
                    bool subscribed)
{
	bool current = cache_is_subscribed(cache, entry);

	if (entry->source == source)
		return !subscribed && entry->pinned &&
		       entry->generation == cache->sources[source].generation;
	return (current || (entry->source && cache_remaining(cache, entry))) &&
	       rank(cache, entry->source, current) < rank(cache, source, subscribed);
}

static struct alternatives *find(const struct cache *cache, const struct prefix *eid)
{
	return cache->alternatives.count ? tree_find(&cache->alternatives, eid) : NULL;
}

/* Takes over the reference to the locators. */
static void add(struct cache *cache, const struct prefix *eid,
                const struct alternative *alternative)
{
	alternatives_drop(cache, eid, alternative->source);
	struct alternatives *all = find(cache, eid);

	if (!all) {
		all = NEW(struct alternatives);
		tree_insert(&cache->alternatives, &all->node, eid);
	}
	all->at = must_resize(all->at, all->count + 1, sizeof(*alternative));
	all->at[all->count++] = *alternative;
}

void alternatives_add(struct cache *cache, unsigned source, bool subscribed,
                      const struct record *record)
{
	uint16_t ttl = (uint16_t)MIN(record->ttl, CACHE_TTL_MAX);

	add(cache, &record->eid,
	    &(struct alternative){locset_get(&cache->sets, record->locators, record->locator_count),
	                          clock_seconds(cache->clock) + 60U * ttl, ttl,
	                          cache->sources[source].generation, (uint8_t)source,
	                          record->action, subscribed});
}

void alternatives_keep(struct cache *cache, const struct cache_entry *entry, unsigned source)
{
	struct prefix eid = tree_prefix(&entry->node);
	uint8_t own_rank = cache->sources[entry->source].rank;

	/* Nobody would update a Map-Reply's record, or that of a peer that has been replaced. */
	if (!entry->source || own_rank == cache->sources[source].rank ||
	    own_rank == CACHE_RANK_GONE ||
	    (entry->origin != ORIGIN_SUBSCRIPTION && entry->origin != ORIGIN_BULK) ||
	    !cache_remaining(cache, entry))
		return;
	if (entry->locators)
		entry->locators->refs++;
	add(cache, &eid,
	    &(struct alternative){entry->locators, entry->expires, entry->ttl, entry->generation,
	                          entry->source, entry->action, entry->pinned});
}

void alternatives_drop(struct cache *cache, const struct prefix *eid, unsigned source)
{
	struct alternatives *all = find(cache, eid);

	if (!all)
		return;
	for (size_t i = all->count; i--;) {
		if (source == ANY_SOURCE || all->at[i].source == source) {
			locset_drop(&cache->sets, all->at[i].locators);
			all->at[i] = all->at[--all->count];
		}
	}
	if (all->count)
		return;
	tree_remove(&cache->alternatives, &all->node);
	free(all->at);
	free(all);
}

void alternatives_drop_old(struct cache *cache, const struct prefix *eid, unsigned source)
{
	const struct alternatives *all = find(cache, eid);

	for (size_t i = 0; all && i < all->count; i++) {
		if (all->at[i].source == source &&
		    all->at[i].generation != cache->sources[source].generation) {
			alternatives_drop(cache, eid, source);
			return;
		}
	}
}

const struct alternative *alternatives_best(const struct cache *cache, const struct prefix *eid)
{
	const struct alternatives *all = find(cache, eid);
	const struct alternative *found = NULL;
	unsigned least = UINT16_MAX;

	for (size_t i = 0; all && i < all->count; i++) {
		const struct alternative *alternative = &all->at[i];
		unsigned its = rank(cache, alternative->source,
		                    alternative_is_subscribed(cache, alternative));

		if (its < least && cache->sources[alternative->source].rank != CACHE_RANK_GONE &&
		    end_of(cache, alternative) > clock_seconds(cache->clock)) {
			least = its;
			found = alternative;
		}
	}
	return found;
}
