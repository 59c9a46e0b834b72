/* The map-cache against a naive model, and its rules for syncs. */
#include "tests/unit/support/itr_rig.h"

#define SPACE 256 /* the model's world is 10.0.0.0/24 */

struct world {
	struct clock clock;
	struct cache cache;
	struct prng prng;
	struct record truth[48];
	size_t count;
};

static void ignore(UNUSED void *ctx, UNUSED const struct prefix *eid,
                   UNUSED struct cache_entry *entry, UNUSED bool altered)
{
}

static void world_init(struct world *world, uint64_t seed)
{
	*world = (struct world){.clock.fake_now = SIM_START, .prng = {seed}};
	cache_init(&world->cache, &world->clock, ignore, NULL);
}

static struct prefix host_at(unsigned n)
{
	return (struct prefix){0, {AFI_IPV4, {10, 0, 0, (uint8_t)n}}, 32};
}

static const struct record *model_match(const struct world *world, const struct prefix *host)
{
	const struct record *best = NULL;

	for (const struct record *r = world->truth; r < world->truth + world->count; r++)
		if (prefix_covers(&r->eid, host) && (!best || r->eid.len > best->eid.len))
			best = r;
	return best;
}

/* Overlapping prefixes, each with a locator of its own, the longest first. */
static void invent_truth(struct world *world)
{
	for (unsigned len = 32; len >= 24; len--) {
		for (int i = 0; i < 4; i++) {
			struct prefix host = host_at(prng_below(&world->prng, SPACE));
			struct record record = rig_mapping("10.0.0.0/24", "192.0.2.0",
			                                   1 + prng_below(&world->prng, 4));
			bool twice = false;

			record.eid = prefix_cut(&host, len);
			record.locators[0].addr.bytes[3] = (uint8_t)world->count;
			for (size_t j = 0; j < world->count; j++)
				twice |= prefix_equal(&world->truth[j].eid, &record.eid);
			if (!twice)
				world->truth[world->count++] = record;
		}
	}
}

/* As a server answers: the best match and all inside it. */
static void fetch(struct world *world, const struct prefix *host, enum origin origin)
{
	const struct record *best = model_match(world, host);
	uint8_t bytes[2048];
	struct writer w = WRITER_OF(bytes);
	struct records reply = {0};

	for (const struct record *r = world->truth; r <= best; r++)
		if (prefix_covers(&best->eid, &r->eid))
			reply.count += record_try_put(&w, r);
	reply.bytes = reader_of(bytes, w.len);
	for (const struct record *r = world->truth; r <= best; r++)
		if (prefix_covers(&best->eid, &r->eid))
			cache_put(&world->cache, r, origin, &reply);
}

static unsigned check_against_model(struct world *world)
{
	unsigned hits = 0;

	for (unsigned n = 0; n < SPACE; n++) {
		struct prefix host = host_at(n);
		const struct cache_entry *entry = cache_lookup(&world->cache, &host);

		if (entry)
			assert_true(addr_equal(&entry->locators->at[0].addr,
			                       &model_match(world, &host)->locators[0].addr));
		hits += entry != NULL;
	}
	return hits;
}

static void cache_never_hides_a_more_specific_mapping(UNUSED void **state)
{
	unsigned hits = 0, evictions = 0;

	for (uint64_t seed = 1; seed <= 40; seed++) {
		struct world world;

		world_init(&world, seed);
		invent_truth(&world);
		cache_set_limit(&world.cache, seed % 2 ? 2 + seed / 2 : 100);
		for (int step = 0; step < 150; step++) {
			struct prefix host = host_at(prng_below(&world.prng, SPACE));
			struct cache_entry *entry = cache_lookup(&world.cache, &host);

			if (entry && step % 3 == 0)
				cache_use(&world.cache, entry);
			else
				fetch(&world, &host, step % 2 ? ORIGIN_MISS : ORIGIN_TRIGGER);
			if (world.cache.limit == 100)
				assert_non_null(cache_lookup(&world.cache, &host));
			clock_advance(&world.clock, prng_below(&world.prng, 20) * SECOND);
			hits += check_against_model(&world);
			assert_true(world.cache.tree.count <= world.cache.limit);
		}
		evictions += world.cache.evicted;
		clock_advance(&world.clock, 10 * MINUTE);
		assert_int_equal(
		        world.cache.tree.count + world.cache.holes + world.cache.sets.count, 0);
		cache_release(&world.cache);
	}
	assert_true(hits > 100000 && evictions > 100);
}

static void full_cache_never_hides_what_a_sync_lost(UNUSED void **state)
{
	for (uint64_t seed = 1; seed <= 60; seed++) {
		struct world world;

		world_init(&world, seed);
		invent_truth(&world);
		cache_set_limit(&world.cache, seed);
		cache_sync_lease(&world.cache, 1, SIM_START + MINUTE);
		cache_sync_begin(&world.cache, 1);
		for (size_t i = 0; i < world.count; i++)
			cache_sync_record(&world.cache, 1, seed % 2, &world.truth[i]);
		cache_sync_end(&world.cache, 1);
		unsigned hits = check_against_model(&world);

		assert_true(seed < world.count || hits == SPACE);
		cache_release(&world.cache);
	}
}

static void from_sync(struct world *world, unsigned source, const char *eid, const char *locators,
                      uint32_t ttl)
{
	struct record record = rig_mapping(eid, locators, ttl);

	cache_sync_record(&world->cache, source, true, &record);
}

static void put(struct world *world, const char *eid, const char *locators, uint32_t ttl)
{
	struct record record = rig_mapping(eid, locators, ttl);

	assert_true(cache_put(&world->cache, &record, ORIGIN_MISS, NULL));
}

/* The locator's last byte; 0 if negative; -1 for a miss. */
static int answer_for(const struct world *world, const char *address)
{
	struct prefix host = sim_prefix(address);
	const struct cache_entry *entry = cache_lookup(&world->cache, &host);

	return !entry ? -1 : entry->locators ? entry->locators->at[0].addr.bytes[3] : 0;
}

static void subscribe(struct world *world, unsigned source, usec span)
{
	world->cache.sources[source].rank = (uint8_t)source;
	cache_sync_lease(&world->cache, source, clock_now(&world->clock) + span);
	cache_sync_begin(&world->cache, source);
}

static void entry_lives_to_its_last_second(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	put(&world, "10.2.0.0/16", "", 1);
	put(&world, "10.2.0.0/16", "", 1);
	assert_int_equal(world.cache.tree.count, 1);
	clock_advance(&world.clock, 59 * SECOND);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 0);
	assert_int_equal(answer_for(&world, "[7]10.2.0.1"), -1);
	clock_advance(&world.clock, SECOND);
	assert_int_equal(answer_for(&world, "10.2.0.1"), -1);
	assert_int_equal(world.cache.tree.count, 0);
	cache_release(&world.cache);
}

static void subscribed_mapping_lives_as_long_as_the_lease(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, 10 * MINUTE);
	from_sync(&world, 1, "10.2.0.0/24", "192.0.2.12", 1);
	put(&world, "10.2.0.0/24", "192.0.2.99", 1);
	clock_advance(&world.clock, 10 * MINUTE - SECOND);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 12);
	clock_advance(&world.clock, SECOND);
	assert_int_equal(answer_for(&world, "10.2.0.1"), -1);
	cache_release(&world.cache);
}

static void push_overrides_negative_entries_around_and_inside(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, 10 * MINUTE);
	put(&world, "10.2.0.0/16", "", 15);
	put(&world, "10.3.4.0/22", "", 15);
	from_sync(&world, 1, "10.2.1.0/24", "192.0.2.12", 60);
	from_sync(&world, 1, "10.3.0.0/16", "192.0.2.13", 60);
	assert_int_equal(answer_for(&world, "10.2.1.1"), 12);
	assert_int_equal(answer_for(&world, "10.2.2.1"), 0);
	assert_int_equal(answer_for(&world, "10.3.4.1"), 13);
	cache_release(&world.cache);
}

static void withdrawal_falls_back_only_on_a_cover_from_the_same_sync(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	put(&world, "10.3.0.0/16", "192.0.2.30", 60);
	subscribe(&world, 1, 10 * MINUTE);
	from_sync(&world, 1, "10.2.1.0/24", "192.0.2.21", 60);
	from_sync(&world, 1, "10.2.0.0/16", "192.0.2.20", 60);
	from_sync(&world, 1, "10.3.1.0/24", "192.0.2.31", 60);
	from_sync(&world, 1, "10.2.1.0/24", "", 0);
	from_sync(&world, 1, "10.3.1.0/24", "", 0);
	assert_int_equal(answer_for(&world, "10.2.1.1"), 20);
	assert_int_equal(answer_for(&world, "10.3.1.1"), -1);
	cache_release(&world.cache);
}

static void retrieval_drops_what_did_not_come_again(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, 10 * MINUTE);
	from_sync(&world, 1, "10.2.0.0/24", "192.0.2.12", 60);
	from_sync(&world, 1, "10.3.0.0/24", "192.0.2.13", 60);
	cache_sync_begin(&world.cache, 1);
	from_sync(&world, 1, "10.2.0.0/24", "192.0.2.12", 60);
	assert_int_equal(answer_for(&world, "10.3.0.1"), 13);
	cache_sync_end(&world.cache, 1);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 12);
	assert_int_equal(answer_for(&world, "10.3.0.1"), -1);
	cache_release(&world.cache);
}

static void first_listed_resolver_wins_a_disagreement(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, MINUTE);
	subscribe(&world, 2, 10 * MINUTE);
	from_sync(&world, 2, "10.2.0.0/24", "192.0.2.2", 60);
	from_sync(&world, 1, "10.2.0.0/24", "192.0.2.1", 60);
	from_sync(&world, 2, "10.2.0.0/24", "192.0.2.22", 60);
	from_sync(&world, 2, "10.2.0.0/24", "", 0);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 1);
	clock_advance(&world.clock, MINUTE);
	from_sync(&world, 2, "10.2.0.0/24", "192.0.2.2", 60);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 2);
	cache_release(&world.cache);
}

static void hint_is_not_cached_and_not_hidden(UNUSED void **state)
{
	struct record hint = rig_mapping("10.2.1.0/24", "", 60);
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, 10 * MINUTE);
	hint.action = ACTION_SEND_MAP_REQUEST;
	cache_sync_record(&world.cache, 1, true, &hint);
	clock_advance(&world.clock, 5 * SECOND);
	from_sync(&world, 1, "10.2.0.0/16", "192.0.2.20", 60);
	clock_advance(&world.clock, 5 * MINUTE);
	assert_int_equal(answer_for(&world, "10.2.1.1"), -1);
	put(&world, "10.2.1.0/24", "192.0.2.21", 1);
	assert_int_equal(answer_for(&world, "10.2.1.1"), 21);
	clock_advance(&world.clock, 3 * MINUTE);
	assert_int_equal(answer_for(&world, "10.2.1.1"), -1);
	cache_release(&world.cache);
}

static void cover_hides_nothing_that_another_resolver_gave_in_bulk(UNUSED void **state)
{
	struct record inner = rig_mapping("10.2.1.0/24", "192.0.2.1", 60);
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, 0);
	subscribe(&world, 2, MINUTE);
	cache_sync_record(&world.cache, 1, false, &inner);
	from_sync(&world, 2, "10.2.0.0/16", "192.0.2.2", 60);
	assert_int_equal(answer_for(&world, "10.2.1.1"), 1);
	world.cache.sources[1].rank = CACHE_RANK_GONE;
	from_sync(&world, 2, "10.2.0.0/16", "192.0.2.2", 60);
	assert_int_equal(answer_for(&world, "10.2.1.1"), 2);
	cache_release(&world.cache);
}

static void two_subscriptions(struct world *world)
{
	world_init(world, 1);
	subscribe(world, 1, 10 * MINUTE);
	subscribe(world, 2, 20 * MINUTE);
	from_sync(world, 1, "10.2.0.0/24", "192.0.2.1", 60);
	from_sync(world, 2, "10.2.0.0/24", "192.0.2.2", 60);
	from_sync(world, 2, "10.2.0.0/24", "192.0.2.22", 60);
	assert_int_equal(answer_for(world, "10.2.0.1"), 1);
}

static void a_withdrawal_uncovers_the_next_source(UNUSED void **state)
{
	struct world world;

	two_subscriptions(&world);
	from_sync(&world, 1, "10.2.0.0/24", "", 0);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 22);
	assert_int_equal(world.cache.alternatives.count, 0);
	from_sync(&world, 2, "10.2.0.0/24", "", 0);
	assert_int_equal(answer_for(&world, "10.2.0.1"), -1);
	cache_release(&world.cache);
}

static void a_broken_or_lapsed_source_yields_until_it_speaks_again(UNUSED void **state)
{
	for (int lapsed = 0; lapsed < 2; lapsed++) {
		struct world world;

		two_subscriptions(&world);
		if (lapsed)
			cache_sync_lease(&world.cache, 1, 0);
		else
			cache_sync_broken(&world.cache, 1);
		assert_int_equal(answer_for(&world, "10.2.0.1"), 22);
		subscribe(&world, 1, 10 * MINUTE);
		from_sync(&world, 1, "10.2.0.0/24", "192.0.2.11", 60);
		assert_int_equal(answer_for(&world, "10.2.0.1"), 11);
		cache_release(&world.cache);
		assert_int_equal(world.cache.alternatives.count + world.cache.sets.count, 0);
	}
}

static void what_a_second_source_has_dropped_never_comes_back(UNUSED void **state)
{
	struct world world;

	two_subscriptions(&world);
	cache_sync_begin(&world.cache, 2);
	cache_sync_end(&world.cache, 2);
	from_sync(&world, 1, "10.2.0.0/24", "", 0);
	assert_int_equal(answer_for(&world, "10.2.0.1"), -1);
	cache_release(&world.cache);
}

static void a_starting_server_takes_nothing_away(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, 10 * MINUTE);
	from_sync(&world, 1, "10.2.0.9/32", "192.0.2.13", 60);
	from_sync(&world, 1, "10.3.0.0/24", "192.0.2.13", 60);
	for (int partial = 1; partial >= 0; partial--) {
		cache_sync_begin(&world.cache, 1);
		if (partial)
			cache_sync_partial(&world.cache, 1);
		from_sync(&world, 1, "10.2.0.0/24", "192.0.2.12", 60);
		cache_sync_end(&world.cache, 1);
		assert_int_equal(answer_for(&world, "10.2.0.9"), partial ? 13 : 12);
		assert_int_equal(answer_for(&world, "10.3.0.1"), partial ? 13 : -1);
	}
	cache_release(&world.cache);
}

static void an_old_push_has_its_whole_ttl_after_the_break(UNUSED void **state)
{
	struct world world;

	world_init(&world, 1);
	subscribe(&world, 1, 100 * MINUTE);
	from_sync(&world, 1, "10.2.0.0/24", "192.0.2.12", 60);
	clock_advance(&world.clock, 99 * MINUTE);
	cache_sync_broken(&world.cache, 1);
	clock_advance(&world.clock, 60 * MINUTE - SECOND);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 12);
	clock_advance(&world.clock, SECOND);
	assert_int_equal(answer_for(&world, "10.2.0.1"), -1);
	cache_release(&world.cache);
}

static void a_cache_that_was_full_takes_pushes_again(UNUSED void **state)
{
	struct world world;
	char eid[32];

	world_init(&world, 1);
	cache_set_limit(&world.cache, 20);
	subscribe(&world, 1, 10 * MINUTE);
	for (int i = 0; i < 60; i++) {
		snprintf(eid, sizeof(eid), "10.3.%d.0/24", i % 30);
		from_sync(&world, 1, eid, i < 30 ? "192.0.2.13" : "", i < 30 ? 60 : 0);
	}
	assert_true(cache_sync_has_lost(&world.cache, 1));
	from_sync(&world, 1, "10.2.0.0/24", "192.0.2.12", 60);
	assert_int_equal(answer_for(&world, "10.2.0.1"), 12);
	cache_release(&world.cache);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(cache_never_hides_a_more_specific_mapping),
	        cmocka_unit_test(full_cache_never_hides_what_a_sync_lost),
	        cmocka_unit_test(entry_lives_to_its_last_second),
	        cmocka_unit_test(subscribed_mapping_lives_as_long_as_the_lease),
	        cmocka_unit_test(push_overrides_negative_entries_around_and_inside),
	        cmocka_unit_test(withdrawal_falls_back_only_on_a_cover_from_the_same_sync),
	        cmocka_unit_test(retrieval_drops_what_did_not_come_again),
	        cmocka_unit_test(first_listed_resolver_wins_a_disagreement),
	        cmocka_unit_test(hint_is_not_cached_and_not_hidden),
	        cmocka_unit_test(cover_hides_nothing_that_another_resolver_gave_in_bulk),
	        cmocka_unit_test(a_withdrawal_uncovers_the_next_source),
	        cmocka_unit_test(a_broken_or_lapsed_source_yields_until_it_speaks_again),
	        cmocka_unit_test(what_a_second_source_has_dropped_never_comes_back),
	        cmocka_unit_test(a_starting_server_takes_nothing_away),
	        cmocka_unit_test(an_old_push_has_its_whole_ttl_after_the_break),
	        cmocka_unit_test(a_cache_that_was_full_takes_pushes_again),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
