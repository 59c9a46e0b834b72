/* `check-source`: whom a source's mapping vouches for, and what forged packets can cost. */
#include "tests/unit/support/itr_rig.h"

#define CHECKING RIG_SITE RIG_RESOLVER "builtin { check-source = true }\n"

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
	        TEST(forged_sources_evict_nothing_in_use),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
