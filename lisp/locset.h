/* Locator-sets, shared: equal sets are one object, so they compare as pointers. */
#pragma once

#include <jansson.h>

#include "base/containers/map.h"
#include "wire/record.h"

/* Sorted by address, without repeats. Of the flags only LOCATOR_REACHABLE is kept. */
struct locset {
	struct map_node node;
	uint32_t refs;
	uint8_t count;
	struct locator at[];
};

/* Returns a new reference, or NULL for no locators. `sets` is a zeroed map at first. */
struct locset *locset_get(struct map *sets, const struct locator *locators, size_t count);
/* These take NULL as the empty set. */
void locset_drop(struct map *sets, struct locset *set);
/* Inserts by address, unless that one is there or there is no room. Returns the new count. */
size_t locators_insert(struct locator *sorted, size_t count, const struct locator *locator);
void locset_to_record(const struct locset *set, struct record *record);
bool locset_has(const struct locset *set, const struct addr *addr);
/* The record has the same locators, with the same priorities and reachability. */
bool locset_matches(const struct locset *set, const struct record *record);

/* An array of {address, priority, weight, reachable}. */
json_t *locators_json(const struct locator *locators, size_t count);
/* {eid, ttl_min, action, locators}. The action is "encapsulate" where there are locators. */
json_t *record_json(const struct record *record);
const char *action_name(unsigned action, size_t locator_count);
