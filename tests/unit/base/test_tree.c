/* The prefix tree against a plain list, under seeded random changes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <stdlib.h>

#include "base/containers/tree.h"
#include "tests/unit/support/prng.h"

#define ITEMS 96
#define ROUNDS 6000

static struct item {
	struct tree_node node;
	struct prefix prefix;
	bool present;
} items[ITEMS];
static struct tree tree;
static struct prng prng;

static unsigned below(unsigned limit)
{
	return prng_below(&prng, limit);
}

/* Few distinct bits, at the edges of the tree's words, so that prefixes nest and collide. */
static struct prefix any_prefix(void)
{
	static const unsigned bits[] = {0, 1, 2, 7, 8, 30, 31, 32, 63, 64, 65, 126, 127};
	static const uint32_t instances[] = {0, 0, 0, 0, 1, IID_MAX};
	struct addr addr = {below(2) ? AFI_IPV4 : AFI_IPV6};
	unsigned usable = addr.afi == AFI_IPV4 ? 7 : ARRAY_LEN(bits);

	for (unsigned n = below(4); n; n--) {
		unsigned bit = bits[below(usable)];

		addr.bytes[bit / 8] |= 0x80 >> bit % 8;
	}
	struct prefix host = prefix_host(instances[below(ARRAY_LEN(instances))], &addr);

	return prefix_cut(&host, bits[below(usable)] + below(2));
}

static struct item *longest(const struct prefix *prefix, int most)
{
	struct item *best = NULL;

	for (struct item *item = items; item < items + ITEMS; item++)
		if (item->present && item->prefix.len <= most &&
		    prefix_covers(&item->prefix, prefix) &&
		    (!best || item->prefix.len > best->prefix.len))
			best = item;
	return best;
}

static struct item *exact(const struct prefix *prefix)
{
	struct item *item = longest(prefix, prefix->len);

	return item && item->prefix.len == prefix->len ? item : NULL;
}

static bool has_inside(const struct prefix *prefix)
{
	for (struct item *item = items; item < items + ITEMS; item++)
		if (item->present && item->prefix.len > prefix->len &&
		    prefix_covers(prefix, &item->prefix))
			return true;
	return false;
}

static struct prefix piece(const struct prefix *host)
{
	const struct item *match = longest(host, host->len);
	struct prefix around = prefix_cut(host, match ? match->prefix.len : 0);

	while (has_inside(&around))
		around = prefix_cut(host, around.len + 1U);
	return around;
}

static bool before(const struct prefix *a, const struct prefix *b)
{
	if (a->iid != b->iid)
		return a->iid < b->iid;
	return prefix_overlaps(a, b) ? a->len > b->len : addr_compare(&a->addr, &b->addr) < 0;
}

static struct item *next(const struct prefix *scope, const struct tree_walk *walk)
{
	struct item *best = NULL;

	for (struct item *item = items; item < items + ITEMS; item++)
		if (item->present && (!scope || prefix_covers(scope, &item->prefix)) &&
		    (!walk->started || before(&walk->at, &item->prefix)) &&
		    (!best || before(&item->prefix, &best->prefix)))
			best = item;
	return best;
}

static void toggle(struct item *item)
{
	if (item->present) {
		tree_remove(&tree, &item->node);
	} else {
		item->prefix = any_prefix();
		if (exact(&item->prefix))
			return;
		tree_insert(&tree, &item->node, &item->prefix);
	}
	item->present = !item->present;
}

static int set_up(UNUSED void **state)
{
	prng = (struct prng){1};
	return 0;
}

static int tear_down(UNUSED void **state)
{
	for (struct item *item = items; item < items + ITEMS; item++)
		if (item->present)
			toggle(item);
	return tree.root || tree.count || tree.forks.slabs ? -1 : 0;
}

/* The tree starts out tiny, where most of its special cases are. */
static void change(unsigned round)
{
	toggle(&items[below(1 + round * (ITEMS - 1) / ROUNDS)]);
}

static void look_ups_agree_with_the_list(UNUSED void **state)
{
	for (unsigned round = 0; round < ROUNDS; round++) {
		change(round);
		for (int i = 0; i < 4; i++) {
			struct prefix prefix = any_prefix(),
			              host = prefix_host(prefix.iid, &prefix.addr);
			struct prefix got = tree_uniform(&tree, &host), expected = piece(&host);

			assert_ptr_equal(tree_find(&tree, &prefix), exact(&prefix));
			assert_ptr_equal(tree_match(&tree, &prefix), longest(&prefix, prefix.len));
			assert_ptr_equal(tree_parent(&tree, &prefix),
			                 longest(&prefix, prefix.len - 1));
			assert_int_equal(tree_has_inside(&tree, &prefix), has_inside(&prefix));
			assert_string_equal(PREFIX_TEXT(&got), PREFIX_TEXT(&expected));
		}
	}
}

static void a_walk_keeps_its_order_while_the_tree_changes(UNUSED void **state)
{
	size_t steps = 0;

	for (unsigned round = 0; round < ROUNDS; round++) {
		struct prefix within = any_prefix();
		const struct prefix *scope = below(8) ? &within : NULL;
		struct tree_walk walk = {0};

		change(round);
		for (;; steps++) {
			struct item *expected = next(scope, &walk);

			assert_ptr_equal(tree_next(&tree, scope, &walk), expected);
			if (!expected)
				break;
			assert_true(prefix_equal(&walk.at, &expected->prefix));
			if (!below(16))
				toggle(expected);
			if (!below(2))
				change(round);
		}
	}
	assert_true(steps > ROUNDS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup_teardown(look_ups_agree_with_the_list, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(a_walk_keeps_its_order_while_the_tree_changes,
	                                        set_up, tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
