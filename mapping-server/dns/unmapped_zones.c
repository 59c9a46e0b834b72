#include "mapping-server/dns/unmapped_zones.h"

#include "base/containers/map.h"

/* The zone's slot, or else the one to give up for it. NULL if the name has no zone. */
static struct unmapped_zone *slot_of(struct unmapped_zones *zones,
                                     const struct learnt_question *question, uint64_t *key)
{
	struct name zone;

	if (!learnt_zone_of(&question->name, &zone))
		return NULL;
	*key = hash_u64(map_seed(), question->client.iid);
	*key = hash_bytes(*key, question->owner, strlen(question->owner));
	*key = hash_bytes(*key, zone.wire, zone.len);
	struct unmapped_zone *set = zones->sets[*key % ARRAY_LEN(zones->sets)], *oldest = set;

	for (size_t i = 0; i < ARRAY_LEN(zones->sets[0]); i++) {
		if (set[i].key == *key)
			return &set[i];
		if (set[i].tried_at < oldest->tried_at)
			oldest = &set[i];
	}
	return oldest;
}

void unmapped_zones_note(struct unmapped_zones *zones, const struct learnt_question *question,
                         usec now)
{
	uint64_t key;
	struct unmapped_zone *zone = slot_of(zones, question, &key);

	if (!zone)
		return;
	if (zone->key != key)
		*zone = (struct unmapped_zone){key};
	zone->names |= (uint64_t)1 << hash_bytes(0, question->name.wire, question->name.len) % 64;
	zone->tried_at = now;
}

bool unmapped_zones_skip(struct unmapped_zones *zones, const struct learnt_question *question,
                         usec now)
{
	uint64_t key;
	struct unmapped_zone *zone = slot_of(zones, question, &key);

	if (!zone || zone->key != key || __builtin_popcountll(zone->names) < UNMAPPED_ZONE_NAMES)
		return false;
	if (now - zone->tried_at < UNMAPPED_ZONE_RETRY)
		return true;
	zone->tried_at = now;
	return false;
}
