/* Which locator a flow takes. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "lisp/mapfile.h"
#include "router/forward/choice.h"

#define FLOWS 1200

static struct locator locators[3];
static bool down[3];

static enum locator_state state_of(UNUSED void *ctx, const struct addr *addr)
{
	return down[CONTAINER_OF(addr, const struct locator, addr) - locators] ? LOCATOR_DOWN
	                                                                       : LOCATOR_UP;
}

static struct chooser chooser = {.state = state_of};

/* We have an IPv4 locator only. */
static void given(const char *a, const char *b, const char *c)
{
	assert_null(locator_parse(a, &locators[0]));
	assert_null(locator_parse(b, &locators[1]));
	assert_null(locator_parse(c, &locators[2]));
	memset(down, 0, sizeof(down));
	memset(chooser.source, 0, sizeof(chooser.source));
	assert_null(addr_parse("192.0.2.11", &chooser.source[AFI_IPV4]));
}

static void expect_shares(unsigned a, unsigned b, unsigned c)
{
	unsigned taken[3] = {0};
	struct choice choice;

	for (uint32_t flow = 0; flow < FLOWS; flow++)
		if (choose_locator(&chooser, locators, 3, flow, &choice))
			taken[CONTAINER_OF(choice.locator, const struct locator, addr) -
			      locators]++;
	assert_int_equal(taken[0], a);
	assert_int_equal(taken[1], b);
	assert_int_equal(taken[2], c);
}

static void test_the_best_priority_shares_by_weight(UNUSED void **state)
{
	given("192.0.2.1,2,100", "192.0.2.2,1,30", "192.0.2.3,1,10");
	expect_shares(0, 900, 300);
	given("192.0.2.1,1,0", "192.0.2.2,1,5", "192.0.2.3,1,0");
	expect_shares(0, FLOWS, 0);
}

static void test_all_weights_zero_share_equally(UNUSED void **state)
{
	given("192.0.2.1,1,0", "192.0.2.2,1,0", "192.0.2.3,1,0");
	expect_shares(400, 400, 400);
}

static void test_a_dead_locator_is_the_last_resort(UNUSED void **state)
{
	given("192.0.2.1,1", "192.0.2.2,2", "192.0.2.3,254");
	down[0] = true;
	expect_shares(0, FLOWS, 0);
	down[1] = true;
	expect_shares(0, 0, FLOWS);
	down[2] = true;
	expect_shares(FLOWS, 0, 0);
}

static void test_unusable_locators_are_never_taken(UNUSED void **state)
{
	given("192.0.2.1,255", "192.0.2.2,1", "2001:db8::3,1");
	locators[1].flags = 0;
	expect_shares(0, 0, 0);
	assert_null(addr_parse("2001:db8::11", &chooser.source[AFI_IPV6]));
	expect_shares(0, 0, FLOWS);
	locators[2].addr.bytes[0] = 0xff;
	expect_shares(0, 0, 0);
}

static void test_our_best_locator_that_exists_is_the_source(UNUSED void **state)
{
	given("192.0.2.1,3", "192.0.2.2,1", "192.0.2.3,2");
	struct addr present[] = {locators[0].addr, locators[2].addr, locators[1].addr};
	static const char *const best[] = {"192.0.2.1", "192.0.2.3", "192.0.2.2"};

	for (size_t count = 1; count <= 3; count++) {
		choose_sources(&chooser, locators, 3, present, count);
		assert_string_equal(ADDR_TEXT(&chooser.source[AFI_IPV4]), best[count - 1]);
	}
	choose_sources(&chooser, locators, 3, present, 0);
	assert_int_equal(chooser.source[AFI_IPV4].afi, AFI_NONE);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(test_the_best_priority_shares_by_weight),
	        cmocka_unit_test(test_all_weights_zero_share_equally),
	        cmocka_unit_test(test_a_dead_locator_is_the_last_resort),
	        cmocka_unit_test(test_unusable_locators_are_never_taken),
	        cmocka_unit_test(test_our_best_locator_that_exists_is_the_source),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
