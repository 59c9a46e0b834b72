/*
 * The records of sources that are not the best for their prefix. They lie in a tree of their own,
 * so a prefix with one source costs nothing here. An entry has at most one for each source.
 */
#include <stdlib.h>

#include "mapping-client/cache/entry.h"

#define ELECTION_SLICE 4096

struct runner_up {
	struct locset *locators;
	uint32_t expires;
	uint16_t ttl, generation;
	uint8_t source, action;
	bool subscribed;
};

struct runners_up {
	struct tree_node node;
	struct runner_up *at;
	size_t count;
};

/* The lower wins: a working subscription first, and then the Map-Resolver listed first. */
static unsigned rank(const struct cache *cache, unsigned source, bool vouched)
{
	return !vouched << 8 | cache->sources[source].rank;
}

static bool is_vouched(const struct cache *cache, const struct runner_up *runner)
{
	return runner->subscribed && source_vouches(cache, runner->source, runner->generation);
}

static uint32_t end_of(const struct cache *cache, const struct runner_up *runner)
{
	return MAX(runner->expires,
	           runner->subscribed ? source_keeps_until(cache, runner->source, runner->ttl) : 0);
}

bool entry_outranks(const struct cache *cache, const struct cache_entry *entry, unsigned source,
                    bool subscribed)
{
	bool vouched = cache_is_subscribed(cache, entry);

	if (entry->source == source)
		return !subscribed && entry->pinned &&
		       entry->generation == cache->sources[source].generation;
	return (vouched || (entry->source && cache_remaining(cache, entry))) &&
	       rank(cache, entry->source, vouched) < rank(cache, source, subscribed);
}

static struct runners_up *find(const struct cache *cache, const struct prefix *eid)
{
	return cache->runners_up.count ? tree_find(&cache->runners_up, eid) : NULL;
}

/* Takes over the reference to the locators. */
static void add(struct cache *cache, const struct prefix *eid, const struct runner_up *runner)
{
	runners_up_drop(cache, eid, runner->source);
	struct runners_up *all = find(cache, eid);

	if (!all) {
		all = NEW(struct runners_up);
		tree_insert(&cache->runners_up, &all->node, eid);
	}
	all->at = must_resize(all->at, all->count + 1, sizeof(*runner));
	all->at[all->count++] = *runner;
}

void runners_up_add(struct cache *cache, unsigned source, bool subscribed,
                    const struct record *record)
{
	uint16_t ttl = (uint16_t)MIN(record->ttl, CACHE_TTL_MAX);

	add(cache, &record->eid,
	    &(struct runner_up){locset_get(&cache->sets, record->locators, record->locator_count),
	                        clock_seconds(cache->clock) + 60U * ttl, ttl,
	                        cache->sources[source].generation, (uint8_t)source, record->action,
	                        subscribed});
}

void runners_up_demote(struct cache *cache, const struct cache_entry *entry, unsigned source)
{
	struct prefix eid = tree_prefix(&entry->node);
	uint8_t own_rank = cache->sources[entry->source].rank;

	/* No later news would correct a reply, or the record of a peer that has been replaced. */
	if (!entry->source || own_rank == cache->sources[source].rank ||
	    own_rank == CACHE_RANK_GONE ||
	    (entry->origin != ORIGIN_SUBSCRIPTION && entry->origin != ORIGIN_BULK) ||
	    !cache_remaining(cache, entry))
		return;
	if (entry->locators)
		entry->locators->refs++;
	add(cache, &eid,
	    &(struct runner_up){entry->locators, entry->expires, entry->ttl, entry->generation,
	                        entry->source, entry->action, entry->pinned});
}

void runners_up_drop(struct cache *cache, const struct prefix *eid, unsigned source)
{
	struct runners_up *all = find(cache, eid);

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
	tree_remove(&cache->runners_up, &all->node);
	free(all->at);
	free(all);
}

void runners_up_drop_old(struct cache *cache, const struct prefix *eid, unsigned source)
{
	const struct runners_up *all = find(cache, eid);

	for (size_t i = 0; all && i < all->count; i++) {
		if (all->at[i].source == source &&
		    all->at[i].generation != cache->sources[source].generation) {
			runners_up_drop(cache, eid, source);
			return;
		}
	}
}

static const struct runner_up *best(const struct cache *cache, const struct prefix *eid)
{
	const struct runners_up *all = find(cache, eid);
	const struct runner_up *found = NULL;
	unsigned least = UINT16_MAX;

	for (size_t i = 0; all && i < all->count; i++) {
		const struct runner_up *runner = &all->at[i];
		unsigned its = rank(cache, runner->source, is_vouched(cache, runner));

		if (its < least && cache->sources[runner->source].rank != CACHE_RANK_GONE &&
		    end_of(cache, runner) > clock_seconds(cache->clock)) {
			least = its;
			found = runner;
		}
	}
	return found;
}

static void install(struct cache *cache, struct cache_entry *entry, struct runner_up runner)
{
	struct record record = {tree_prefix(&entry->node), runner.ttl, .action = runner.action};

	locset_to_record(runner.locators, &record);
	runners_up_drop(cache, &record.eid, runner.source);
	entry->source = runner.source;
	entry->generation = runner.generation;
	entry->pinned = runner.subscribed;
	entry_fill(cache, entry, &record, source_origin(runner.source, runner.subscribed));
	entry->expires = runner.expires;
}

bool runners_up_promote(struct cache *cache, struct cache_entry *entry)
{
	struct prefix eid = tree_prefix(&entry->node);
	const struct runner_up *runner = best(cache, &eid);

	if (runner)
		install(cache, entry, *runner);
	else
		runners_up_drop(cache, &eid, ANY_SOURCE);
	return runner != NULL;
}

bool runners_up_elect(struct cache *cache)
{
	for (size_t left = ELECTION_SLICE; cache->electing && left; left--) {
		cache->electing = tree_next(&cache->runners_up, NULL, &cache->election);
		const struct runner_up *found =
		        cache->electing ? best(cache, &cache->election.at) : NULL;

		if (!found || !is_vouched(cache, found))
			continue;
		struct cache_entry *entry = tree_find(&cache->tree, &cache->election.at);
		struct runner_up winner = *found;

		if (entry_outranks(cache, entry, winner.source, true))
			continue;
		runners_up_demote(cache, entry, winner.source);
		install(cache, entry, winner);
	}
	return cache->electing;
}
