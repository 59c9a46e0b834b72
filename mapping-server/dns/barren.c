#include "mapping-server/dns/barren.h"

#include "base/containers/map.h"

/* The zone's slot, or else the one to give up for it. NULL if the name has no zone. */
static struct barren_zone *slot_of(struct barren_zones *zones,
                                   const struct learnt_question *question, uint64_t *key)
{
	struct name zone;

	if (!learnt_zone_of(&question->name, &zone))
		return NULL;
	*key = hash_u64(map_seed(), question->client.iid);
	*key = hash_bytes(*key, question->owner, strlen(question->owner));
	*key = hash_bytes(*key, zone.wire, zone.len);
	struct barren_zone *set = zones->sets[*key % ARRAY_LEN(zones->sets)], *oldest = set;

	for (size_t i = 0; i < ARRAY_LEN(zones->sets[0]); i++) {
		if (set[i].key == *key)
			return &set[i];
		if (set[i].tried_at < oldest->tried_at)
			oldest = &set[i];
	}
	return oldest;
}

void barren_note(struct barren_zones *zones, const struct learnt_question *question, usec now)
{
	uint64_t key;
	struct barren_zone *zone = slot_of(zones, question, &key);

	if (!zone)
		return;
	if (zone->key != key)
		*zone = (struct barren_zone){key};
	zone->names |= (uint64_t)1 << hash_bytes(0, question->name.wire, question->name.len) % 64;
	zone->tried_at = now;
}

bool barren_skips(struct barren_zones *zones, const struct learnt_question *question, usec now)
{
	uint64_t key;
	struct barren_zone *zone = slot_of(zones, question, &key);

	if (!zone || zone->key != key || __builtin_popcountll(zone->names) < BARREN_NAMES)
		return false;
	if (now - zone->tried_at < BARREN_RETRY)
		return true;
	zone->tried_at = now;
	return false;
}
