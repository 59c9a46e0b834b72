#include "lisp/learnt/zones.h"

#include <stdlib.h>

#include "base/mem.h"
#include "lisp/learnt/private.h"

#define VOTES_NEEDED 3
/* Who votes: each owner has the same say, so that one cannot drown the others' names. */
#define VOTING_OWNERS 8
#define VOTING_NAMES 8 /* of each owner */
#define VOTING_ADDRS 4 /* of each name */
#define VOTERS_MAX (VOTING_OWNERS * VOTING_NAMES)

/* Known by a seeded 64-bit hash alone: a collision could cost no more than a wrong prefetch. */
struct learnt_zone {
	struct map_node node;
	struct link parts; /* the latest last */
};

/* What one owner has asked for in one zone. */
struct zone_part {
	struct map_node node;
	struct learnt_zone *zone;
	const struct owner_share *owner;
	struct link link, interests; /* the latest last */
};

struct ballot {
	const struct prefix *client;
	learnt_place *place;
	const void *ctx;
	size_t voter_count, count;
	const struct known_name *voters[VOTERS_MAX];
	struct candidate {
		const void *place;
		const struct addr *addr;
		const struct known_name *last_voter;
		unsigned votes;
	} candidates[VOTERS_MAX * VOTING_ADDRS];
};

bool learnt_zone_of(const struct name *name, struct name *zone)
{
	*zone = *name;
	return name_to_parent(zone) && zone->len > zone->wire[0] + 2;
}

static bool zone_hash(const struct name *name, uint32_t iid, uint64_t *hash)
{
	struct name zone;

	if (!learnt_zone_of(name, &zone))
		return false;
	*hash = hash_bytes(hash_u64(map_seed(), iid), zone.wire, zone.len);
	return true;
}

static struct learnt_zone *zone_find(const struct learnt *learnt, uint64_t hash)
{
	return map_item(map_first(&learnt->zones, hash), offsetof(struct learnt_zone, node));
}

static struct zone_part *part_find(const struct learnt *learnt, const struct learnt_zone *zone,
                                   const struct owner_share *owner)
{
	MAP_EACH (struct zone_part, part, &learnt->parts, learnt_hash_pair(zone, owner), node) {
		if (part->zone == zone && part->owner == owner)
			return part;
	}
	return NULL;
}

void zone_join(struct learnt *learnt, struct interest *interest, const struct name *name)
{
	uint64_t hash;

	if (!learnt->neighbours || !zone_hash(name, interest->name->scope.iid, &hash))
		return;
	struct learnt_zone *zone = zone_find(learnt, hash);

	if (!zone) {
		zone = NEW(struct learnt_zone);
		list_init(&zone->parts);
		map_insert(&learnt->zones, &zone->node, hash);
	}
	struct zone_part *part = part_find(learnt, zone, interest->owner);

	if (!part) {
		part = NEW(struct zone_part);
		*part = (struct zone_part){.zone = zone, .owner = interest->owner};
		list_init(&part->interests);
		map_insert(&learnt->parts, &part->node, learnt_hash_pair(zone, part->owner));
	}
	interest->part = part;
	list_append(&part->interests, &interest->of_part);
	list_append(&zone->parts, &part->link);
}

void zone_leave(struct learnt *learnt, struct interest *interest)
{
	struct zone_part *part = interest->part;

	list_remove(&interest->of_part);
	if (!part || !list_empty(&part->interests))
		return;
	struct learnt_zone *zone = part->zone;

	map_remove(&learnt->parts, &part->node);
	list_remove(&part->link);
	free(part);
	if (!list_empty(&zone->parts))
		return;
	map_remove(&learnt->zones, &zone->node);
	free(zone);
}

static const struct learnt_zone *zone_around(const struct learnt *learnt,
                                             const struct learnt_question *question)
{
	uint64_t hash;

	return zone_hash(&question->name, question->client.iid, &hash) ? zone_find(learnt, hash)
	                                                               : NULL;
}

bool learnt_knows_zone(const struct learnt *learnt, const struct learnt_question *question)
{
	return zone_around(learnt, question) != NULL;
}

static bool may_vote(const struct ballot *ballot, const struct known_name *known)
{
	for (size_t i = 0; i < ballot->voter_count; i++)
		if (ballot->voters[i]->len == known->len &&
		    !memcmp(ballot->voters[i]->wire, known->wire, known->len))
			return false;
	return !known->scope.len || prefix_covers(&known->scope, ballot->client);
}

static void vote(struct ballot *ballot, const struct known_name *known, const struct addr *addr)
{
	struct prefix host = prefix_host(known->scope.iid, addr);
	const void *place = ballot->place(ballot->ctx, &host);
	struct candidate *candidate = ballot->candidates, *end = candidate + ballot->count;

	if (!place)
		return;
	while (candidate < end && candidate->place != place)
		candidate++;
	if (candidate == end)
		ballot->candidates[ballot->count++] = (struct candidate){place, addr};
	candidate->votes += candidate->last_voter != known;
	candidate->last_voter = known;
}

static void poll_part(struct ballot *ballot, const struct zone_part *part)
{
	struct link *at = part->interests.prev;

	for (size_t n = 0; n < VOTING_NAMES && at != &part->interests; n++, at = at->prev) {
		const struct known_name *known = CONTAINER_OF(at, struct interest, of_part)->name;

		if (!may_vote(ballot, known))
			continue;
		ballot->voters[ballot->voter_count++] = known;
		for (size_t i = 0; i < MIN(known->addr_count, VOTING_ADDRS); i++)
			vote(ballot, known, &known->addrs[i]);
	}
}

bool learnt_get_neighbours(const struct learnt *learnt, const struct learnt_question *question,
                           learnt_place *place, const void *ctx, struct learnt_addrs *addrs)
{
	const struct learnt_zone *zone = zone_around(learnt, question);

	addrs->count = 0;
	if (!zone)
		return false;
	const struct zone_part *own = part_find(learnt, zone, share_find(learnt, question->owner));
	struct ballot ballot = {&question->client, place, ctx};
	struct link *at = zone->parts.prev;

	if (own)
		poll_part(&ballot, own);
	for (size_t n = 1; n < VOTING_OWNERS && at != &zone->parts; n++, at = at->prev)
		poll_part(&ballot, CONTAINER_OF(at, struct zone_part, link));
	for (size_t i = 0; i < ballot.count; i++)
		if (ballot.candidates[i].votes >= VOTES_NEEDED)
			learnt_addrs_add(addrs, ballot.candidates[i].addr);
	return addrs->count;
}
