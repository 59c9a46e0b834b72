#include "lisp/locset.h"

#include <stdlib.h>

#include "base/mem.h"

size_t locators_insert(struct locator *sorted, size_t count, const struct locator *locator)
{
	size_t at = 0;

	while (at < count && addr_compare(&sorted[at].addr, &locator->addr) < 0)
		at++;
	if (count == LOCATORS_MAX || (at < count && addr_equal(&sorted[at].addr, &locator->addr)))
		return count;
	memmove(sorted + at + 1, sorted + at, (count - at) * sizeof(*sorted));
	sorted[at] = *locator;
	sorted[at].flags &= LOCATOR_REACHABLE;
	return count + 1;
}

struct locset *locset_get(struct map *sets, const struct locator *locators, size_t count)
{
	struct locator sorted[LOCATORS_MAX];
	size_t used = 0;

	for (size_t i = 0; i < count; i++)
		used = locators_insert(sorted, used, &locators[i]);
	if (!used)
		return NULL;
	size_t size = used * sizeof(*sorted);
	uint64_t hash = hash_bytes(map_seed(), sorted, size);

	MAP_EACH (struct locset, set, sets, hash, node) {
		if (set->count == used && memcmp(set->at, sorted, size) == 0) {
			set->refs++;
			return set;
		}
	}
	struct locset *set = must_alloc(sizeof(*set) + size);

	set->refs = 1;
	set->count = (uint8_t)used;
	memcpy(set->at, sorted, size);
	map_insert(sets, &set->node, hash);
	return set;
}

void locset_drop(struct map *sets, struct locset *set)
{
	if (!set || --set->refs)
		return;
	map_remove(sets, &set->node);
	free(set);
}

void locset_to_record(const struct locset *set, struct record *record)
{
	record->locator_count = set ? set->count : 0;
	if (set)
		memcpy(record->locators, set->at, set->count * sizeof(*set->at));
}

json_t *locators_json(const struct locator *locators, size_t count)
{
	json_t *array = json_array();

	for (const struct locator *l = locators; count--; l++)
		json_array_append_new(array,
		                      json_pack("{ss si si sb}", "address", ADDR_TEXT(&l->addr),
		                                "priority", l->priority, "weight", l->weight,
		                                "reachable", l->flags & LOCATOR_REACHABLE));
	return array;
}

const char *action_name(unsigned action, size_t locator_count)
{
	static const char *const names[] = {"no-action", "forward-natively", "send-map-request",
	                                    "drop",      "drop-policy",      "drop-authentication"};

	if (locator_count)
		return "encapsulate";
	return action < ARRAY_LEN(names) ? names[action] : "drop";
}

json_t *record_json(const struct record *record)
{
	return json_pack("{ss sI ss so}", "eid", PREFIX_TEXT(&record->eid), "ttl_min",
	                 (json_int_t)record->ttl, "action",
	                 action_name(record->action, record->locator_count), "locators",
	                 locators_json(record->locators, record->locator_count));
}

bool locset_has(const struct locset *set, const struct addr *addr)
{
	for (size_t i = 0; set && i < set->count; i++)
		if (addr_equal(&set->at[i].addr, addr))
			return true;
	return false;
}

bool locset_matches(const struct locset *set, const struct record *record)
{
	struct map sets = {0};
	struct locset *other = locset_get(&sets, record->locators, record->locator_count);
	bool same = set && other ? set->node.hash == other->node.hash : set == other;

	locset_drop(&sets, other);
	return same;
}
