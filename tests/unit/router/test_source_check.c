/* `check-source`: whom a source's mapping vouches for, and what forged packets can cost. */
#include "tests/unit/support/itr_rig.h"

#define CHECKING RIG_SITE RIG_RESOLVER

static struct rig *rig;

static int set_up(UNUSED void **state)
{
	rig = rig_new(CHECKING);
	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	return 0;
}

static int tear_down(UNUSED void **state)
{
	rig_free(rig);
	return 0;
}

static void pass(usec span)
{
	clock_advance(&rig->sim->clock, span);
}

static enum sender_state check(const char *source, const char *sender)
{
	struct prefix host;
	struct addr addr;

	assert_null(prefix_parse(source, &host));
	assert_null(addr_parse(sender, &addr));
	return source_check_judge(&rig->router->forwarder->inbound.check, &host, &addr, true);
}

/* Each packet has a new source. Returns how many were looked up. */
static size_t flood(uint32_t first, uint32_t count, uint32_t senders)
{
	size_t pending = 0;

	for (uint32_t i = first; i < first + count; i++) {
		struct prefix source = {
		        0,
		        {AFI_IPV4, {10, (uint8_t)(64 + (i >> 16)), (uint8_t)(i >> 8), (uint8_t)i}},
		        32};
		struct addr sender = {AFI_IPV4, {198, 51, 100, (uint8_t)(i % senders)}};

		pending += source_check_judge(&rig->router->forwarder->inbound.check, &source,
		                              &sender, true) == SENDER_PENDING;
	}
	return pending;
}

static void a_first_packet_waits_for_the_mapping(UNUSED void **state)
{
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_PENDING);
	pass(100 * MSEC);
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_LISTED);
	assert_int_equal(check("10.2.0.99", "192.0.2.12"), SENDER_LISTED);
	assert_int_equal(rig->resolver.count, 1);
}

static void a_locator_that_takes_no_traffic_may_still_send(UNUSED void **state)
{
	rig->table[0].locators[0].flags = 0;
	rig->table[0].locators[0].priority = LOCATOR_UNUSABLE;
	check("10.2.0.10", "192.0.2.12");
	pass(100 * MSEC);
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_LISTED);
}

static void a_new_locator_is_found_by_asking_again(UNUSED void **state)
{
	check("10.2.0.10", "192.0.2.12");
	pass(2 * SECOND);
	rig->table[0] = rig_mapping("10.2.0.0/24", "192.0.2.13", 60);
	assert_int_equal(check("10.2.0.10", "192.0.2.13"), SENDER_PENDING);
	pass(100 * MSEC);
	assert_int_equal(check("10.2.0.10", "192.0.2.13"), SENDER_LISTED);
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_UNLISTED);
}

static void a_stranger_causes_one_look_up_a_second(UNUSED void **state)
{
	for (int i = 0; i < 500; i++) {
		assert_int_not_equal(check("10.2.0.10", "192.0.2.13"), SENDER_LISTED);
		pass(10 * MSEC);
	}
	assert_in_range(rig->resolver.count, 4, 6);
}

static void one_forger_leaves_room_for_other_senders(UNUSED void **state)
{
	rig->resolver.silent = true;
	assert_int_equal(flood(0, 50000, 1), SOURCE_LOOKUP_RATE_EACH);
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_PENDING);
}

static void a_flood_delays_no_miss_and_no_prefetch(UNUSED void **state)
{
	rig->resolver.silent = true;
	for (uint32_t step = 0; step < 20; step++) {
		flood(step * 5000, 5000, 200);
		assert_int_equal(client_counters(rig->itr->client)->requests_dropped, 0);
		pass(250 * MSEC);
	}
	rig->resolver.silent = false;
	assert_false(rig_packet(rig, "10.2.0.10"));
	pass(100 * MSEC);
	assert_true(rig_packet(rig, "10.2.0.10"));
}

/* 20,000 packets a second, each from a new prefix and one of 200 senders. */
static void a_flood_keeps_out_no_site_while_answers_are_prefixes(UNUSED void **state)
{
	struct source_check *source_check = &rig->router->forwarder->inbound.check;
	uint32_t number = 0;

	rig_map(rig, "0.0.0.0/0", "", 15);
	rig->by_subnet = true;
	for (int step = 0; step < 100; step++) {
		pass(10 * MSEC);
		for (int i = 0; i < 200; i++, number++)
			source_check_judge(
			        source_check,
			        &(struct prefix){
			                0,
			                {AFI_IPV4, {11, (uint8_t)(number >> 8), (uint8_t)number}},
			                32},
			        &(struct addr){AFI_IPV4, {198, 51, 100, (uint8_t)i}}, true);
	}
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_PENDING);
	pass(100 * MSEC);
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_LISTED);
}

static void a_server_that_answers_for_single_hosts_is_spared_the_flood(UNUSED void **state)
{
	rig->by_host = true;
	for (uint32_t step = 0; step < 100; step++) {
		flood(step * 200, 200, 200);
		pass(10 * MSEC);
	}
	assert_in_range(rig->resolver.count, SOURCE_LOOKUP_RATE, 2 * SOURCE_LOOKUP_RATE);
}

static void
a_flood_at_cached_prefixes_keeps_out_no_site_that_has_just_registered(UNUSED void **state)
{
	struct record absent = rig_mapping("10.2.0.0/24", "", 1);

	cache_put(rig->itr->cache, &absent, ORIGIN_MISS, NULL);
	for (uint32_t i = 0; i < 1000; i++) {
		struct record other = {{0, {AFI_IPV4, {10, 64, (uint8_t)(i >> 8), (uint8_t)i}}, 32},
		                       15};

		cache_put(rig->itr->cache, &other, ORIGIN_MISS, NULL);
	}
	assert_in_range(flood(0, 1000, 200), 1, DOUBT_RATE_EACH);
	assert_int_equal(check("10.2.0.10", "192.0.2.12"), SENDER_PENDING);
}

static void a_proxy_of_either_kind_may_send_for_any_source(UNUSED void **state)
{
	struct ip_header ip = {sim_addr("203.0.113.9"), sim_addr("10.1.0.10")};
	static const char *const senders[] = {"192.0.2.13", "198.51.100.7", "192.0.2.12"};

	rig_reload(rig, "router = builtin\n" CHECKING "eid-space = \"10.0.0.0/8\"\n"
	                "builtin { proxy-etrs = \"192.0.2.13\" proxy-itrs = \"198.51.100.0/24\" }");
	for (size_t i = 0; i < ARRAY_LEN(senders); i++) {
		struct addr sender = sim_addr(senders[i]);

		assert_int_equal(check("203.0.113.9", senders[i]),
		                 i < 2 ? SENDER_LISTED : SENDER_UNLISTED);
		assert_int_equal(sim_kernel_decapsulate(rig->router->kernel, &sender, 0, &ip),
		                 i < 2);
	}
}

static void forged_sources_evict_nothing_in_use(UNUSED void **state)
{
	rig_reload(rig, CHECKING "cache-size = 1\n");
	rig_map(rig, "10.3.0.0/24", "192.0.2.13", 60);
	rig_packet(rig, "10.2.0.10");
	pass(100 * MSEC);
	assert_true(rig_packet(rig, "10.2.0.10"));
	assert_int_equal(check("10.3.0.10", "192.0.2.13"), SENDER_PENDING);
	pass(100 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(a_first_packet_waits_for_the_mapping),
	        TEST(a_locator_that_takes_no_traffic_may_still_send),
	        TEST(a_new_locator_is_found_by_asking_again),
	        TEST(a_stranger_causes_one_look_up_a_second),
	        TEST(one_forger_leaves_room_for_other_senders),
	        TEST(a_flood_delays_no_miss_and_no_prefetch),
	        TEST(a_flood_keeps_out_no_site_while_answers_are_prefixes),
	        TEST(a_server_that_answers_for_single_hosts_is_spared_the_flood),
	        TEST(a_flood_at_cached_prefixes_keeps_out_no_site_that_has_just_registered),
	        TEST(a_proxy_of_either_kind_may_send_for_any_source),
	        TEST(forged_sources_evict_nothing_in_use),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
