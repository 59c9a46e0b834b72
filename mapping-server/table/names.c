#include "mapping-server/table/names.h"

#include <stdlib.h>

static uint64_t hash_name(const struct name *name)
{
	return hash_bytes(map_seed(), name->wire, name->len);
}

static struct zone *find(const struct names *names, const struct name *name)
{
	MAP_EACH (struct zone, zone, &names->map, hash_name(name), node) {
		if (name_equal(&zone->name, name))
			return zone;
	}
	return NULL;
}

static struct zone *find_or_make(struct names *names, const struct name *name)
{
	struct zone *zone = find(names, name);

	if (zone)
		return zone;
	zone = NEW(struct zone);
	zone->name = *name;
	zone->next = names->zones;
	map_insert(&names->map, &zone->node, hash_name(name));
	return names->zones = zone;
}

static void add(struct names *names, const struct mapfile_tags *tags, const struct prefix *prefix)
{
	for (size_t i = 0; tags && i < tags->name_count; i++) {
		struct name name = tags->names[i];
		struct zone *zone = find_or_make(names, &name);

		*APPEND(zone->prefixes, zone->count) = *prefix;
		while (!zone->instances ||
		       zone->instances[zone->instance_count - 1] != prefix->iid) {
			*APPEND(zone->instances, zone->instance_count) = prefix->iid;
			if (name_to_parent(&name))
				zone = find_or_make(names, &name);
		}
	}
}

static int by_instance(const void *a, const void *b)
{
	const struct prefix *x = a, *y = b;

	if (x->iid != y->iid)
		return x->iid < y->iid ? -1 : 1;
	return addr_equal(&x->addr, &y->addr) ? x->len - y->len : addr_compare(&x->addr, &y->addr);
}

void names_build(struct names *names, const struct sites *sites, const struct mapfile *file)
{
	names_clear(names);
	for (size_t i = 0; i < sites->count; i++)
		CONF_EACH (const struct prefix, prefix, sites->at[i]->conf->prefixes)
			add(names, &sites->at[i]->tags, prefix);
	for (size_t i = 0; file && i < file->count; i++)
		add(names, file->lines[i].tags, &file->lines[i].eid);
	for (struct zone *zone = names->zones; zone; zone = zone->next) {
		qsort(zone->instances, zone->instance_count, sizeof(uint32_t), iid_compare);
		if (zone->count > 1)
			qsort(zone->prefixes, zone->count, sizeof(struct prefix), by_instance);
	}
}

void names_clear(struct names *names)
{
	while (names->zones) {
		struct zone *zone = names->zones;

		names->zones = zone->next;
		map_remove(&names->map, &zone->node);
		free(zone->prefixes);
		free(zone->instances);
		free(zone);
	}
}

const struct prefix *zone_next(const struct zone *zone, uint32_t iid, const struct prefix *after)
{
	size_t low = after ? (size_t)(after - zone->prefixes) + 1 : 0;

	for (size_t high = after ? low : zone->count; low < high;) {
		size_t middle = (low + high) / 2;

		if (zone->prefixes[middle].iid < iid)
			low = middle + 1;
		else
			high = middle;
	}
	return low < zone->count && zone->prefixes[low].iid == iid ? &zone->prefixes[low] : NULL;
}

const struct zone *names_match(const struct names *names, const struct name *name, uint32_t iid)
{
	struct name rest = *name;

	do {
		const struct zone *zone = find(names, &rest);

		if (zone && zone_next(zone, iid, NULL))
			return zone;
	} while (name_to_parent(&rest));
	return NULL;
}

bool names_at_or_below(const struct names *names, const struct name *name, uint32_t iid)
{
	const struct zone *zone = find(names, name);

	return zone &&
	       bsearch(&iid, zone->instances, zone->instance_count, sizeof(iid), iid_compare);
}

bool tags_have_name(const struct mapfile_tags *tags, const struct name *name, bool below)
{
	for (size_t i = 0; tags && i < tags->name_count; i++)
		if (below ? name_within(&tags->names[i], name) : name_equal(&tags->names[i], name))
			return true;
	return false;
}
