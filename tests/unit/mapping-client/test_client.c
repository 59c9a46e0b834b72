/* Map-Requests and Map-Replies, against scripted Map-Resolvers on the fake clock. */
#include "tests/unit/support/itr_rig.h"

#define PLAIN RIG_SITE RIG_RESOLVER RIG_TRIGGERS
#define COUNTERS(rig) client_counters((rig)->itr->client)

static void miss_asks_once_and_caches(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	for (int i = 0; i < 20; i++)
		assert_false(rig_packet(rig, "10.2.0.10"));
	sim_run(rig->sim, 5 * SECOND);
	assert_int_equal(rig->resolver.count, 1);
	assert_true(rig->resolver.heard->encapsulated);
	assert_string_equal(ADDR_TEXT(&rig->resolver.heard->inner_destination), "10.2.0.10");
	assert_string_equal(PREFIX_TEXT(&rig->resolver.heard->question.eid), "10.2.0.10/32");
	assert_string_equal(ADDR_TEXT(&rig->resolver.heard->request.source.addr), "10.1.0.10");
	assert_string_equal(rig_cached(rig, "10.2.0.99"), "10.2.0.0/24 192.0.2.12");
	rig_free(rig);
}

static void retries_once_a_second_ten_times_then_waits_30_s(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig->resolver.silent = true;
	for (int i = 0; i < 420; i++) {
		rig_packet(rig, "10.2.0.10");
		sim_run(rig->sim, 100 * MSEC);
	}
	assert_int_equal(rig->resolver.count, 12);
	for (size_t i = 1; i < 12; i++)
		assert_int_equal(rig->resolver.heard[i].time - rig->resolver.heard[i - 1].time,
		                 i < 11 ? SECOND : 31 * SECOND);
	rig_free(rig);
}

static void uncacheable_answer_is_asked_for_once_a_second(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 0);
	for (int i = 0; i < 250; i++) {
		rig_packet(rig, "10.2.0.10");
		sim_run(rig->sim, 10 * MSEC);
	}
	assert_int_equal(rig->resolver.count, 3);
	rig_free(rig);
}

static void fails_over_and_comes_back(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN "map-resolver \"192.0.2.2\" { }");

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 1);
	rig->resolver.silent = true;
	rig_packet(rig, "10.2.0.10");
	sim_run(rig->sim, SECOND + 2 * MSEC);
	assert_true(rig_packet(rig, "10.2.0.10"));
	rig_packet(rig, "10.3.0.10");
	sim_run(rig->sim, 2 * MSEC);
	assert_true(rig_packet(rig, "10.3.0.10"));
	assert_int_equal(rig->resolver.count, 1);

	rig->resolver.silent = false;
	sim_run(rig->sim, 50 * SECOND);
	rig_packet(rig, "10.4.0.10");
	sim_run(rig->sim, 2 * MSEC);
	assert_int_equal(rig->resolver.count, 3);
	assert_int_equal(rig->backup.count, 2);
	rig_free(rig);
}

static void hastened_try_fails_over_for_good(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN "map-resolver \"192.0.2.2\" { }");

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 1);
	rig->resolver.silent = true;
	rig_packet(rig, "10.2.0.10");
	client_hasten(rig->itr->client);
	sim_run(rig->sim, 200 * MSEC);
	assert_true(rig_packet(rig, "10.2.0.10"));
	rig_packet(rig, "10.3.0.10");
	sim_run(rig->sim, 2 * MSEC);
	assert_true(rig_packet(rig, "10.3.0.10"));
	rig_free(rig);
}

static void flow_outlives_its_ttl_and_an_idle_entry_does_not(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 1);
	rig_packet(rig, "10.2.0.10");
	for (int i = 0; i < 1200; i++) {
		sim_run(rig->sim, 500 * MSEC);
		assert_true(rig_packet(rig, "10.2.0.10"));
	}
	assert_in_range(rig->resolver.count, 10, 17);
	sim_run(rig->sim, 2 * MINUTE);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "miss");
	rig_free(rig);
}

static void refresh_answered_with_ttl_0_removes_the_entry(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 1);
	rig_packet(rig, "10.2.0.10");
	sim_run(rig->sim, SECOND);
	assert_true(rig_packet(rig, "10.2.0.10"));
	rig->table[0].ttl = 0;
	sim_run(rig->sim, 42 * SECOND);
	assert_int_equal(rig->itr->cache->tree.count, 0);
	rig_free(rig);
}

static void prefix_inside_a_negative_entry_is_found_when_that_expires(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_map(rig, "10.2.0.0/16", "", 1);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.1.10", 0);
	sim_run(rig->sim, SECOND);
	rig->table[0] = rig_mapping("10.2.1.0/24", "192.0.2.12", 60);
	assert_string_equal(rig_cached(rig, "10.2.1.10"), "10.2.0.0/16 -");
	sim_run(rig->sim, MINUTE);
	rig_packet(rig, "10.2.1.10");
	sim_run(rig->sim, SECOND);
	assert_string_equal(rig_cached(rig, "10.2.1.10"), "10.2.1.0/24 192.0.2.12");
	rig_free(rig);
}

static struct rig *asked_for(const char *config, const char *address)
{
	struct rig *rig = rig_new(config);

	rig->resolver.silent = true;
	rig_packet(rig, address);
	sim_run(rig->sim, MSEC);
	return rig;
}

static void unknown_nonce_and_garbage_are_counted_and_dropped(UNUSED void **state)
{
	struct rig *rig = asked_for(PLAIN, "10.2.0.10");
	struct record record = rig_mapping("10.2.0.0/24", "192.0.2.12", 60);

	rig->resolver.heard->request.nonce++;
	rig_reply(&rig->resolver, &rig->resolver, &record, 1);
	sim_send(rig->resolver.host, "192.0.2.11", (const uint8_t *)"\x20\0\0\1", 4);
	sim_run(rig->sim, MSEC);
	assert_int_equal(COUNTERS(rig)->unknown_nonce, 1);
	assert_int_equal(rig->itr->xtr->counters.malformed, 1);
	assert_int_equal(rig->itr->cache->tree.count, 0);
	rig_free(rig);
}

static void negative_reply_beside_the_address_holds_for_it_alone(UNUSED void **state)
{
	struct rig *rig = asked_for(PLAIN, "10.77.0.1");
	struct record record = rig_mapping("11.64.0.0/10", "", 15);

	rig_reply(&rig->resolver, &rig->resolver, &record, 1);
	sim_run(rig->sim, MSEC);
	assert_string_equal(rig_cached(rig, "10.77.0.1"), "10.77.0.1/32 -");
	assert_int_equal(rig->itr->cache->tree.count, 1);
	rig_free(rig);
}

static void reply_brings_its_more_specifics_and_nothing_else(UNUSED void **state)
{
	struct rig *rig = asked_for(PLAIN, "10.2.0.10");
	struct record records[] = {rig_mapping("10.2.0.0/16", "192.0.2.12", 60),
	                           rig_mapping("10.2.7.0/24", "192.0.2.13", 60),
	                           rig_mapping("10.9.0.0/24", "192.0.2.13", 60)};

	rig_reply(&rig->resolver, &rig->resolver, records, 3);
	sim_run(rig->sim, MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/16 192.0.2.12");
	assert_string_equal(rig_cached(rig, "10.2.7.10"), "10.2.7.0/24 192.0.2.13");
	assert_string_equal(rig_cached(rig, "10.9.0.10"), "miss");
	rig_free(rig);
}

static void etr_may_claim_only_near_the_address(UNUSED void **state)
{
	struct rig *rig = asked_for(PLAIN "etr-widest-ipv4 = 20", "10.2.0.10");
	struct record records[] = {rig_mapping("0.0.0.0/0", "192.0.2.12", 60),
	                           rig_mapping("10.2.7.0/24", "192.0.2.12", 60)};

	rig_reply(&rig->resolver, &rig->far, records, 2);
	sim_run(rig->sim, MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/20 192.0.2.12");
	assert_string_equal(rig_cached(rig, "10.2.7.10"), "miss");
	assert_string_equal(rig_cached(rig, "10.3.0.10"), "miss");
	rig_free(rig);
}

static void first_and_last_itr_rloc_are_both_reachable(UNUSED void **state)
{
	struct rig *rig =
	        asked_for("rlocs = {\"2001:db8::11\", \"192.0.2.11\"}\n" RIG_RESOLVER, "fd00:2::1");
	const struct map_request *request = &rig->resolver.heard->request;

	assert_string_equal(ADDR_TEXT(&request->rlocs[0]), "192.0.2.11");
	assert_string_equal(ADDR_TEXT(&request->rlocs[1]), "2001:db8::11");
	assert_string_equal(ADDR_TEXT(&request->rlocs[request->rloc_count - 1]), "192.0.2.11");
	rig_free(rig);
}

static void name_is_answered_only_by_the_resolver_asked(UNUSED void **state)
{
	struct rig *rig =
	        rig_new(RIG_SITE "map-resolver \"192.0.2.2\" { }\n" RIG_RESOLVER RIG_TRIGGERS);
	struct record record = rig_mapping("10.2.0.0/24", "192.0.2.12", 60);

	rig->resolver.silent = true;
	rig_trigger(rig, TRIGGER_QUERY, "www.lyon.example", 0);
	sim_run(rig->sim, MSEC);
	assert_int_equal(rig->backup.count, 0);
	assert_string_equal(ADDR_TEXT(&rig->resolver.heard->inner_destination), "192.0.2.1");
	assert_string_equal(ADDR_TEXT(&rig->resolver.heard->request.source.addr), "10.1.0.0");
	rig_reply(&rig->resolver, &rig->backup, &record, 1);
	sim_run(rig->sim, MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "miss");
	rig_reply(&rig->resolver, &rig->resolver, &record, 1);
	sim_run(rig->sim, MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig_free(rig);
}

static void hint_causes_one_request_by_address(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);
	struct record hint = rig_mapping("10.2.0.0/24", "", 60);

	hint.action = ACTION_SEND_MAP_REQUEST;
	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig->resolver.silent = true;
	rig_trigger(rig, TRIGGER_QUERY, "www.lyon.example", 0);
	sim_run(rig->sim, MSEC);
	rig_reply(&rig->resolver, &rig->resolver, &hint, 1);
	rig->resolver.silent = false;
	sim_run(rig->sim, 5 * SECOND);
	assert_int_equal(rig->resolver.count, 2);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	assert_int_equal(rig->itr->counters.return_paths_announced, 1);
	rig_free(rig);
}

static void resolver_may_be_a_host_name_that_resolves_late(UNUSED void **state)
{
	struct rig *rig = rig_new(RIG_SITE "map-resolver \"mr.example\" { }");

	rig_packet(rig, "10.2.0.10");
	sim_run(rig->sim, 2500 * MSEC);
	sim_name(rig->sim, "mr.example", "192.0.2.1");
	itr_configure(rig->itr, rig->conf);
	sim_run(rig->sim, SECOND);
	assert_true(rig_packet(rig, "10.2.0.10"));
	rig_free(rig);
}

static void reload_keeps_the_cache_and_what_is_under_way(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);

	rig_packet(rig, "10.2.0.10");
	sim_run(rig->sim, SECOND);
	rig->resolver.silent = true;
	rig_packet(rig, "10.3.0.10");
	rig_reload(rig, RIG_SITE "map-resolver \"192.0.2.2\" { }");
	sim_run(rig->sim, 2 * SECOND);
	assert_true(rig_packet(rig, "10.2.0.10") && rig_packet(rig, "10.3.0.10"));
	assert_int_equal(rig->backup.count, 1);
	rig_free(rig);
}

static void refresh_that_brings_only_a_part_ends_the_whole(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);
	struct prefix host = sim_prefix("10.2.200.1");

	rig_map(rig, "10.2.0.0/16", "192.0.2.12", 1440);
	rig_packet(rig, "10.2.200.1");
	sim_run(rig->sim, SECOND);
	rig->table[0] = rig_mapping("10.2.0.0/17", "192.0.2.12", 1440);
	rig_map(rig, "10.2.128.0/17", "192.0.2.13", 1440);
	client_doubt_entry(rig->itr->client, cache_lookup(rig->itr->cache, &host), DOUBT_CHANGED);
	sim_run(rig->sim, SECOND);
	assert_false(rig_packet(rig, "10.2.200.1"));
	sim_run(rig->sim, SECOND);
	assert_string_equal(rig_cached(rig, "10.2.200.1"), "10.2.128.0/17 192.0.2.13");
	rig_free(rig);
}

static void refresh_at_a_full_cache_evicts_nothing_in_use(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN "cache-size = 2");

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 1);
	rig_map(rig, "10.3.0.0/24", "192.0.2.13", 60);
	rig_packet(rig, "10.2.0.10");
	rig_packet(rig, "10.3.0.10");
	sim_run(rig->sim, SECOND);
	rig->table[0] = rig_mapping("10.2.0.0/16", "192.0.2.12", 60);
	for (int i = 0; i < 50; i++) {
		assert_true(rig_packet(rig, "10.3.0.10") && rig_packet(rig, "10.2.0.10"));
		sim_run(rig->sim, SECOND);
	}
	assert_true(rig->resolver.count > 2);
	assert_int_equal(rig->itr->cache->evicted, 0);
	rig_free(rig);
}

static void refreshes_leave_room_for_a_miss(UNUSED void **state)
{
	struct rig *rig = rig_new(PLAIN);
	struct prefix host = sim_prefix("10.2.0.0");

	for (unsigned i = 0; i < MISSES_MAX; i++) {
		host.addr.bytes[2] = (uint8_t)(i >> 8);
		host.addr.bytes[3] = (uint8_t)i;
		client_ask(rig->itr->client, &host, NULL, ORIGIN_REFRESH);
	}
	host = sim_prefix("10.3.0.10");
	assert_true(client_ask(rig->itr->client, &host, NULL, ORIGIN_MISS));
	rig_free(rig);
}

static void refusal_replaces_no_mapping(UNUSED void **state)
{
	for (uint32_t ttl = 0; ttl <= 1; ttl++) {
		struct rig *rig = rig_new(PLAIN);
		struct prefix host = sim_prefix("10.2.0.10");

		rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
		rig_packet(rig, "10.2.0.10");
		sim_run(rig->sim, 2 * SECOND);
		rig->table[0] =
		        (struct record){sim_prefix("10.0.0.0/8"), ttl, .action = ACTION_DROP_AUTH};
		client_doubt(rig->itr->client, &host, DOUBT_WRONG, NULL);
		rig_packet(rig, "10.3.0.10");
		sim_run(rig->sim, 5 * SECOND);
		assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
		assert_string_equal(rig_cached(rig, "10.3.0.10"), "10.3.0.10/32 -");
		assert_int_equal(COUNTERS(rig)->requests_refused, 2);
		rig_free(rig);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(miss_asks_once_and_caches),
	        cmocka_unit_test(retries_once_a_second_ten_times_then_waits_30_s),
	        cmocka_unit_test(uncacheable_answer_is_asked_for_once_a_second),
	        cmocka_unit_test(fails_over_and_comes_back),
	        cmocka_unit_test(hastened_try_fails_over_for_good),
	        cmocka_unit_test(flow_outlives_its_ttl_and_an_idle_entry_does_not),
	        cmocka_unit_test(refresh_answered_with_ttl_0_removes_the_entry),
	        cmocka_unit_test(prefix_inside_a_negative_entry_is_found_when_that_expires),
	        cmocka_unit_test(unknown_nonce_and_garbage_are_counted_and_dropped),
	        cmocka_unit_test(negative_reply_beside_the_address_holds_for_it_alone),
	        cmocka_unit_test(reply_brings_its_more_specifics_and_nothing_else),
	        cmocka_unit_test(etr_may_claim_only_near_the_address),
	        cmocka_unit_test(first_and_last_itr_rloc_are_both_reachable),
	        cmocka_unit_test(name_is_answered_only_by_the_resolver_asked),
	        cmocka_unit_test(hint_causes_one_request_by_address),
	        cmocka_unit_test(resolver_may_be_a_host_name_that_resolves_late),
	        cmocka_unit_test(reload_keeps_the_cache_and_what_is_under_way),
	        cmocka_unit_test(refresh_that_brings_only_a_part_ends_the_whole),
	        cmocka_unit_test(refresh_at_a_full_cache_evicts_nothing_in_use),
	        cmocka_unit_test(refreshes_leave_room_for_a_miss),
	        cmocka_unit_test(refusal_replaces_no_mapping),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
