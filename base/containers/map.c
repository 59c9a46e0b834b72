#include "base/containers/map.h"

#include <stdatomic.h>
#include <stdlib.h>

#include "base/mem.h"
#include "base/random.h"

uint64_t map_seed(void)
{
	static _Atomic uint64_t seed;
	uint64_t unset = 0;

	if (!seed)
		atomic_compare_exchange_strong(&seed, &unset, random_u64() | 1);
	return seed;
}

static void link_node(struct map *map, struct map_node *node)
{
	struct map_node **slot = &map->slots[node->hash & (map->size - 1)];

	node->next = *slot;
	*slot = node;
}

static void grow(struct map *map)
{
	struct map old = *map;

	map->size = MAX(2 * old.size, 16);
	map->slots = must_alloc(map->size * sizeof(void *));
	for (size_t i = 0; i < old.size; i++) {
		for (struct map_node *node = old.slots[i], *next; node; node = next) {
			next = node->next;
			link_node(map, node);
		}
	}
	free(old.slots);
}

void map_insert(struct map *map, struct map_node *node, uint64_t hash)
{
	if (map->count++ >= map->size)
		grow(map);
	node->hash = hash;
	link_node(map, node);
}

void map_remove(struct map *map, struct map_node *node)
{
	struct map_node **at = &map->slots[node->hash & (map->size - 1)];

	while (*at != node)
		at = &(*at)->next;
	*at = node->next;
	if (!--map->count) {
		free(map->slots);
		*map = (struct map){0};
	}
}

static struct map_node *scan(struct map_node *node, uint64_t hash)
{
	while (node && node->hash != hash)
		node = node->next;
	return node;
}

struct map_node *map_first(const struct map *map, uint64_t hash)
{
	return map->size ? scan(map->slots[hash & (map->size - 1)], hash) : NULL;
}

struct map_node *map_next(const struct map_node *node)
{
	return scan(node->next, node->hash);
}
