/* The name table: the sites' `names` and the mapping file's name=, with their prefixes. */
#pragma once

#include "mapping-server/sites.h"

/* A name in the table, or one above it, which has no prefixes. */
struct zone {
	struct map_node node;
	struct zone *next;
	struct prefix *prefixes;
	size_t count;
	uint32_t *instances; /* those of its own prefixes and of the zones below it, sorted */
	size_t instance_count;
	struct name name;
};

/* A zeroed table is empty. */
struct names {
	struct map map;
	struct zone *zones;
};

/* Replaces the contents. The file may be NULL. */
void names_build(struct names *names, const struct sites *sites, const struct mapfile *file);
void names_clear(struct names *names);

/* The longest zone that holds the name and has a prefix in that instance, or NULL. */
const struct zone *names_match(const struct names *names, const struct name *name, uint32_t iid);
/* Its prefixes in that instance: the first after NULL, and NULL after the last. */
const struct prefix *zone_next(const struct zone *zone, uint32_t iid, const struct prefix *after);
/* The name, or one below it, has a prefix in that instance. */
bool names_at_or_below(const struct names *names, const struct name *name, uint32_t iid);

/* One of the tags' names is that name or, with `below`, lies below it. `tags` may be NULL. */
bool tags_have_name(const struct mapfile_tags *tags, const struct name *name, bool below);
