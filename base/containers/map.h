/* An intrusive hash table. It knows hashes only; the caller compares the keys. */
#pragma once

#include "base/containers/hash.h"

struct map_node {
	struct map_node *next;
	uint64_t hash;
};

/* A zeroed map is empty, and an empty one holds no memory. */
struct map {
	struct map_node **slots;
	size_t size, count;
};

/* This process's random seed, to start each key's hash with. */
uint64_t map_seed(void);
void map_insert(struct map *map, struct map_node *node, uint64_t hash);
void map_remove(struct map *map, struct map_node *node);
/* The nodes with that hash: the first, and the one after another. */
struct map_node *map_first(const struct map *map, uint64_t hash);
struct map_node *map_next(const struct map_node *node);

static inline void *map_item(struct map_node *node, size_t offset)
{
	return node ? (char *)node - offset : NULL;
}

/* The items with that hash. The body may not change the map. */
#define MAP_EACH(type, item, map, hash, member)                                         \
	for (type *item = map_item(map_first(map, hash), offsetof(type, member)); item; \
	     item = map_item(map_next(&item->member), offsetof(type, member)))
