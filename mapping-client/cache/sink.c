#include "mapping-client/cache/sink.h"

#include "base/log.h"
#include "mapping-client/cache/entry.h"

#define SWEEP_SLICE 8192
#define RANKING_SLICE 4096

static bool is_current(const struct cache *cache, const struct cache_entry *entry, unsigned source)
{
	return entry->source == source && entry->generation == cache->sources[source].generation;
}

/*
 * When a source withdraws a /24, its own /16 around that answers for those addresses. Another
 * source's /16 may be out of date, so inside that the /24 stays as a hole.
 */
static void withdraw(struct cache *cache, struct cache_entry *entry, unsigned source)
{
	struct prefix eid = tree_prefix(&entry->node);
	const struct cache_entry *cover = tree_parent(&cache->tree, &eid);

	if (entry_fall_back(cache, entry))
		return;
	/* If a hole remains, it belongs to no source, so any wider record may remove it later. */
	entry->source = 0;
	if (cover && is_current(cache, cover, source) && (cover->pinned || !entry->pinned))
		entry_remove(cache, entry, true);
	else
		entry_retire(cache, entry, true);
}

static bool comes_from_another(const struct cache *cache, const struct cache_entry *entry,
                               unsigned source)
{
	uint8_t rank = cache->sources[entry->source].rank;

	if (entry->source != source && cache_is_subscribed(cache, entry))
		return true;
	return entry->source && rank != cache->sources[source].rank && rank != CACHE_RANK_GONE &&
	       cache_remaining(cache, entry);
}

/*
 * A Map-Resolver sends the mappings inside a record just before that record. Any other entry in
 * there is an old negative answer or part of an old mapping, unless another source provides it.
 */
static void purge_inside(struct cache *cache, const struct record *record, unsigned source)
{
	struct tree_walk walk;

	TREE_EACH (struct cache_entry, entry, &cache->tree, &record->eid, walk) {
		if (walk.at.len == record->eid.len || is_current(cache, entry, source) ||
		    comes_from_another(cache, entry, source) ||
		    (cache->sources[source].partial && entry->locators))
			continue;
		/* A hint does not contradict an ETR's answer, so a flow keeps its mapping. */
		if (record_is_hint(record) && entry->used && entry->locators && !entry->pinned) {
			entry->source = (uint8_t)source;
			entry->generation = cache->sources[source].generation;
			continue;
		}
		alternatives_drop_old(cache, &walk.at, source);
		if (entry_fall_back(cache, entry))
			continue;
		if (record_is_withdrawal(record))
			entry_retire(cache, entry, true);
		else
			entry_remove(cache, entry, true);
	}
}

/* Once a prefix has found no room, a shorter one from that source might hide it. */
static bool may_add(const struct cache_source *state, const struct prefix *eid)
{
	return eid->len + 1 >= state->lost_len[eid->addr.afi];
}

bool cache_sync_has_lost(const struct cache *cache, unsigned source)
{
	return cache->sources[source].lost_len[AFI_IPV4] ||
	       cache->sources[source].lost_len[AFI_IPV6];
}

static struct cache_entry *admit(struct cache *cache, unsigned source, const struct prefix *eid,
                                 enum origin origin)
{
	struct cache_source *state = &cache->sources[source];
	struct cache_entry *entry = may_add(state, eid) ? entry_obtain(cache, eid, origin) : NULL;

	if (entry && may_add(state, eid))
		return entry;
	if (entry)
		entry_remove(cache, entry, false);
	log_limited(LEVEL_WARNING, "the map-cache is full: %s is not prefetched; raise cache-size",
	            PREFIX_TEXT(eid));
	source_note_loss(state, eid);
	entries_uncover(cache, eid);
	return NULL;
}

void cache_sync_record(struct cache *cache, unsigned source, bool subscribed,
                       const struct record *record)
{
	enum origin origin = source_origin(source, subscribed);
	struct cache_entry *entry = tree_find(&cache->tree, &record->eid);
	bool gone = record_is_withdrawal(record), hint = record_is_hint(record);

	if (entry)
		alternatives_drop(cache, &record->eid, source);
	if (entry && entry_outranks(cache, entry, source, subscribed)) {
		if (entry->source != source && !gone && !hint)
			alternatives_add(cache, source, subscribed, record);
		return;
	}
	if (gone) {
		if (entry && (entry->source == source || !cache_is_subscribed(cache, entry)))
			withdraw(cache, entry, source);
		purge_inside(cache, record, source);
		return;
	}
	if (!entry && !(entry = admit(cache, source, &record->eid, origin)))
		return;
	alternatives_keep(cache, entry, source);
	/* What the ETR said goes on forwarding until it has been asked again. */
	bool stays = hint && entry->locators && cache_remaining(cache, entry);

	entry_unpin(cache, entry);
	entry->source = (uint8_t)source;
	entry->generation = cache->sources[source].generation;
	entry->pinned = subscribed && !stays;
	if (tree_has_inside(&cache->tree, &record->eid))
		purge_inside(cache, record, source);
	if (!hint)
		entry_fill(cache, entry, record, origin);
	else if (!stays)
		entry_hollow(cache, entry, true);
	else if (!entry->used)
		entry_file(cache, entry);
}

/*
 * Whether the retrieval that has just ended left the entry out. That counts for a mapping from a
 * Map-Reply too, if the subscription covers it, because no push would ever withdraw that one.
 */
static bool has_vanished(const struct cache *cache, const struct cache_entry *entry,
                         unsigned source)
{
	const struct cache_source *state = &cache->sources[source];

	if (entry->source == source)
		return !is_current(cache, entry, source);
	bool replaced = cache->sources[entry->source].rank == state->rank && !entry->pinned &&
	                entry->origin == ORIGIN_SUBSCRIPTION;

	return (!entry->source || replaced) && entry->locators &&
	       !cache_sync_has_lost(cache, source) && state->speaks_for &&
	       state->speaks_for(cache->ctx, source, &state->sweep.at);
}

static void sweep_entry_for(struct cache *cache, struct cache_entry *entry, unsigned source)
{
	alternatives_drop_old(cache, &cache->sources[source].sweep.at, source);
	if (has_vanished(cache, entry, source))
		withdraw(cache, entry, source);
}

static bool sweep_slice(struct cache *cache)
{
	size_t left = SWEEP_SLICE;

	for (unsigned source = 1; source < CACHE_SOURCES; source++) {
		struct cache_source *state = &cache->sources[source];

		for (; state->sweeping && left; left--) {
			struct cache_entry *entry = tree_next(&cache->tree, NULL, &state->sweep);

			if (!entry)
				state->sweeping = false;
			else
				sweep_entry_for(cache, entry, source);
		}
	}
	return !left;
}

/* Gives each entry to a better alternative, if it has one. True while there is more to do. */
static bool rank_slice(struct cache *cache)
{
	for (size_t left = RANKING_SLICE; cache->ranking && left; left--) {
		const struct prefix *eid = &cache->ranking_walk.at;

		cache->ranking = tree_next(&cache->alternatives, NULL, &cache->ranking_walk);
		const struct alternative *found =
		        cache->ranking ? alternatives_best(cache, eid) : NULL;

		if (!found || !alternative_is_subscribed(cache, found))
			continue;
		struct cache_entry *entry = tree_find(&cache->tree, eid);
		struct alternative best = *found;

		if (entry_outranks(cache, entry, best.source, true))
			continue;
		alternatives_keep(cache, entry, best.source);
		entry_take_alternative(cache, entry, best);
	}
	return cache->ranking;
}

bool cache_sync_continue(struct cache *cache)
{
	return sweep_slice(cache) || rank_slice(cache);
}

void cache_sync_begin(struct cache *cache, unsigned source)
{
	struct cache_source *state = &cache->sources[source];

	state->generation++;
	state->filling = true;
	state->partial = state->sweeping = false;
	memset(state->lost_len, 0, sizeof(state->lost_len));
}

void cache_sync_end(struct cache *cache, unsigned source)
{
	struct cache_source *state = &cache->sources[source];

	state->filling = state->sweep.started = false;
	if (state->partial)
		return;
	state->broken = false;
	state->sweeping = true;
	if (sweep_slice(cache))
		timer_start(&cache->sweeper, 0);
}

/* A source has stopped working, so another may now be the best for its prefixes. */
static void rank_again(struct cache *cache)
{
	cache->ranking = true;
	cache->ranking_walk.started = false;
	if (rank_slice(cache))
		timer_start(&cache->sweeper, 0);
}

void cache_sync_lease(struct cache *cache, unsigned source, usec until)
{
	cache->sources[source].lease = (uint32_t)((until + SECOND - 1) / SECOND);
	if (until)
		cache->sources[source].heard = clock_seconds(cache->clock);
	else
		rank_again(cache);
}

void cache_sync_broken(struct cache *cache, unsigned source)
{
	struct cache_source *state = &cache->sources[source];

	if (!state->broken && state->lease > clock_seconds(cache->clock))
		state->heard = clock_seconds(cache->clock);
	state->broken = true;
	state->sweeping = false;
	state->generation++;
	rank_again(cache);
}

void cache_sync_partial(struct cache *cache, unsigned source)
{
	struct cache_source *state = &cache->sources[source];

	state->partial = state->broken = true;
	state->sweeping = false;
	rank_again(cache);
}

/* No message says that publications are complete, so this source is always partial. */
void cache_publisher_begin(struct cache *cache, unsigned source)
{
	struct cache_source *state = &cache->sources[source];

	*state = (struct cache_source){.rank = state->rank, .filling = true, .partial = true};
}

void cache_publisher_agrees(struct cache *cache, unsigned source, struct cache_entry *entry)
{
	if (entry->pinned || entry->origin == ORIGIN_BULK ||
	    entry_outranks(cache, entry, source, false))
		return;
	entry->source = (uint8_t)source;
	entry->generation = cache->sources[source].generation;
}
