/* The hash table and the lists. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/containers/list.h"
#include "base/containers/map.h"

static struct item {
	struct map_node node;
	struct link link;
} items[3000];

static size_t count_hash(const struct map *map, uint64_t hash)
{
	size_t count = 0;

	for (const struct map_node *node = map_first(map, hash); node;
	     node = map_next(node), count++)
		assert_int_equal(node->hash, hash);
	return count;
}

static void a_map_finds_every_node_as_it_grows_and_shrinks(UNUSED void **state)
{
	struct map map = {0};

	for (size_t i = 0; i < ARRAY_LEN(items); i++)
		map_insert(&map, &items[i].node, hash_u64(1, i / 3));
	for (size_t i = 0; i < ARRAY_LEN(items); i++) {
		assert_int_equal(count_hash(&map, hash_u64(1, i / 3)), 3 - i % 3);
		map_remove(&map, &items[i].node);
	}
	assert_null(map_first(&map, hash_u64(1, 0)));
	assert_null(map.slots);
}

static void neighbouring_addresses_spread_over_a_table(UNUSED void **state)
{
	unsigned slots[256] = {0};

	for (unsigned i = 0; i < 65536; i++)
		slots[hash_addr(1, &(struct addr){AFI_IPV4, {10, (uint8_t)(i >> 8), (uint8_t)i}}) %
		      256]++;
	for (size_t i = 0; i < ARRAY_LEN(slots); i++)
		assert_in_range(slots[i], 128, 384);
}

static void appending_moves_an_item_to_the_end(UNUSED void **state)
{
	static const ptrdiff_t order[] = {1, 2, 0};
	struct link head;
	size_t seen = 0;

	list_init(&head);
	for (size_t i = 0; i < 4; i++)
		list_append(&head, &items[i % 3].link);
	LIST_EACH (struct item, item, &head, link) {
		assert_int_equal(item - items, order[seen++ % 3]);
		list_remove(&item->link);
	}
	assert_int_equal(seen, 3);
	assert_true(list_empty(&head));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(a_map_finds_every_node_as_it_grows_and_shrinks),
	        cmocka_unit_test(neighbouring_addresses_spread_over_a_table),
	        cmocka_unit_test(appending_moves_an_item_to_the_end),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
