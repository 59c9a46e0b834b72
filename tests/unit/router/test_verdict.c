/* Which locator a flow takes, and that the kernel's entry and the daemon's action agree. */
#include "lisp/mapfile.h"
#include "tests/unit/support/itr_rig.h"

#define FLOWS 1200
#define BUILTIN "router = builtin\neids = {\"10.1.0.0/24\"}\n" RIG_RESOLVER
#define XTR BUILTIN "rlocs = {\"192.0.2.11\"}\n"
#define PROXY "builtin { proxy-etrs = {\"192.0.2.13\"} }\n"
#define TO_12 "192.0.2.11>192.0.2.12"
#define TO_13 "192.0.2.11>192.0.2.13"

static struct locator locators[3];
static enum health healths[3];
static struct addr sources[AFI_IPV6 + 1];

static size_t index_of(const struct addr *addr)
{
	size_t i = 0;

	while (!addr_equal(&locators[i].addr, addr))
		i++;
	return i;
}

static enum health health_of(UNUSED const struct facts *facts, const struct addr *addr)
{
	return healths[index_of(addr)];
}

/* We have an IPv4 locator only. */
static void given(const char *a, const char *b, const char *c)
{
	assert_null(locator_parse(a, &locators[0]));
	assert_null(locator_parse(b, &locators[1]));
	assert_null(locator_parse(c, &locators[2]));
	memset(healths, 0, sizeof(healths));
	memset(sources, 0, sizeof(sources));
	sources[AFI_IPV4] = sim_addr("192.0.2.11");
}

static void expect_shares(unsigned a, unsigned b, unsigned c)
{
	static const struct router_conf site;
	struct map sets = {0};
	struct cache_entry entry = {.locators = locset_get(&sets, locators, 3)};
	struct prefix host = sim_prefix("10.2.0.10");
	struct verdict verdict;
	unsigned taken[3] = {0};

	verdict_reach(&(struct facts){&site, sources, &host, false, &entry, health_of}, &verdict);
	assert_int_equal(verdict.fate, a + b + c ? FATE_TUNNEL : FATE_GUARDED);
	for (uint32_t flow = 0; verdict.count && flow < FLOWS * SHARES_PER_WEIGHT; flow++)
		taken[index_of(verdict_choose(&verdict, flow)->locator)]++;
	for (size_t i = 0; i < ARRAY_LEN(taken); i++)
		taken[i] /= SHARES_PER_WEIGHT;
	locset_drop(&sets, entry.locators);
	assert_memory_equal(taken, ((unsigned[]){a, b, c}), sizeof(taken));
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

static void test_a_failed_locators_share_is_divided_by_weight(UNUSED void **state)
{
	given("192.0.2.1,1,3", "192.0.2.2,1,1", "192.0.2.3,1,1");
	healths[1] = HEALTH_DOWN;
	expect_shares(900, 0, 300);
	given("192.0.2.1,1,0", "192.0.2.2,1,0", "192.0.2.3,1,0");
	locators[0].flags = 0;
	expect_shares(0, 600, 600);
	healths[1] = HEALTH_LATE;
	expect_shares(0, 0, FLOWS);
}

static void test_a_dead_locator_is_the_last_resort(UNUSED void **state)
{
	given("192.0.2.1,1", "192.0.2.2,2", "192.0.2.3,254");
	healths[0] = HEALTH_LATE;
	expect_shares(FLOWS, 0, 0);
	healths[0] = HEALTH_DOWN;
	expect_shares(0, FLOWS, 0);
	healths[1] = HEALTH_DOWN;
	expect_shares(0, 0, FLOWS);
	healths[2] = HEALTH_DOWN;
	expect_shares(FLOWS, 0, 0);
}

static void test_unusable_locators_are_never_taken(UNUSED void **state)
{
	given("192.0.2.1,255", "192.0.2.2,1", "2001:db8::3,1");
	locators[1].flags = 0;
	expect_shares(0, 0, 0);
	sources[AFI_IPV6] = sim_addr("2001:db8::11");
	expect_shares(0, 0, FLOWS);
	locators[2].addr.bytes[0] = 0xff;
	expect_shares(0, 0, 0);
}

enum trouble {
	NO_TROUBLE,
	FIRST_SILENT,  /* 192.0.2.12 answers no probe */
	FIRST_REFUSES, /* it says that it does not serve the prefix */
	NO_RESOLVER,
};

/* `fates` has all that the flows to 10.2.0.10 may meet, and each must be met. */
static const struct {
	const char *config, *locators;
	uint32_t ttl;
	enum action action;
	enum trouble trouble;
	bool in_kernel;
	const char *fates[2];
} cases[] = {
        {XTR, "192.0.2.12", 60, .in_kernel = true, {TO_12}},
        {XTR, "192.0.2.12,1,30 192.0.2.13,1,70", 60, .in_kernel = true, {TO_12, TO_13}},
        {XTR, "192.0.2.12,1,0 192.0.2.13,1,0", 60, .in_kernel = true, {TO_12, TO_13}},
        {XTR, "192.0.2.12,2,50 192.0.2.13,1,50", 60, .in_kernel = true, {TO_13}},
        {XTR, "192.0.2.12 2001:db8::13", 60, .in_kernel = true, {TO_12}},
        {XTR, "192.0.2.12 192.0.2.13", 60, .trouble = FIRST_SILENT, true, {TO_13}},
        {XTR, "192.0.2.12 192.0.2.13", 60, .trouble = FIRST_REFUSES, true, {TO_13}},
        {XTR, "192.0.2.12", 60, .trouble = FIRST_SILENT, false, {TO_12}},
        {XTR, "192.0.2.12", 60, .trouble = FIRST_REFUSES, false, {TO_12}},
        {XTR, "192.0.2.12,255,0", 60, .fates = {"refused"}},
        {XTR, "2001:db8::13", 60, .fates = {"refused"}},
        {XTR, "192.0.2.12", 60, .trouble = NO_RESOLVER, false, {"waits"}},
        {XTR, "", 15, ACTION_FORWARD_NATIVELY, .fates = {"native"}},
        {XTR, "", 1, ACTION_FORWARD_NATIVELY, .fates = {"refused"}},
        {XTR "builtin { native = true }", "", 1, ACTION_FORWARD_NATIVELY, .fates = {"native"}},
        {XTR "builtin { native = true }",
         "192.0.2.12",
         60,
         .trouble = NO_RESOLVER,
         false,
         {"native"}},
        {XTR "eid-space-except = {\"10.2.0.0/16\"}", "192.0.2.12", 60, .fates = {"native"}},
        {XTR, "", 15, ACTION_DROP, .fates = {"refused"}},
        {XTR "eid-space = {\"10.3.0.0/16\"}", "192.0.2.12", 60, .fates = {"native"}},
        {XTR PROXY, "", 15, ACTION_FORWARD_NATIVELY, .in_kernel = true, {TO_13}},
        {XTR PROXY, "", 1, ACTION_FORWARD_NATIVELY, .fates = {TO_13}},
        {XTR PROXY, "", 15, ACTION_DROP_POLICY, .fates = {"refused"}},
        {XTR PROXY, "2001:db8::12", 60, .in_kernel = true, {TO_13}},
        {BUILTIN "rlocs = {\"192.0.2.11,2\", \"192.0.2.21,1\"}",
         "192.0.2.12",
         60,
         .in_kernel = true,
         {"192.0.2.21>192.0.2.12"}},
};

static struct rig *rig_for_case(size_t i)
{
	struct rig *rig = rig_new(XTR);

	sim_add_address(rig->host, "192.0.2.21");
	rig_reload(rig, cases[i].config);
	rig_map(rig, "10.2.0.0/24", cases[i].locators, cases[i].ttl);
	rig->table[0].action = cases[i].action;
	rig->far.silent = cases[i].trouble == FIRST_SILENT;
	rig->far.refuses = cases[i].trouble == FIRST_REFUSES;
	rig->resolver.silent = cases[i].trouble == NO_RESOLVER;
	for (int step = 0; step < 50; step++) {
		rig_send(rig, "10.1.0.10", "10.2.0.10", false);
		sim_run(rig->sim, 100 * MSEC);
	}
	return rig;
}

static void the_kernel_and_the_daemon_agree(UNUSED void **state)
{
	for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
		struct rig *rig = rig_for_case(i);
		bool met[2] = {false, !cases[i].fates[1]};

		for (int host = 1; host <= 100; host++) {
			char source[32], expected[160];

			snprintf(source, sizeof(source), "10.1.0.%d", host);
			const char *fate = rig_send(rig, source, "10.2.0.10", true);
			bool second = strcmp(fate, cases[i].fates[0]) != 0;

			if (second && (!cases[i].fates[1] || strcmp(fate, cases[i].fates[1]) != 0))
				fail_msg("case %zu: the daemon's action is %s", i, fate);
			met[second] = true;
			snprintf(expected, sizeof(expected), "%s%s",
			         cases[i].in_kernel ? "kernel " : "", fate);
			fate = rig_send(rig, source, "10.2.0.10", false);
			if (strcmp(fate, expected) != 0)
				fail_msg("case %zu: %s, not %s", i, fate, expected);
		}
		assert_true(met[0] && met[1]);
		rig_free(rig);
	}
}

static void a_kernel_entry_hides_no_other_verdict(UNUSED void **state)
{
	struct rig *rig = rig_for_case(0);
	struct record inner = rig_mapping("10.2.0.128/25", "192.0.2.13", 60);

	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.200", false), "kernel " TO_12);
	cache_put(rig->itr->cache, &inner, ORIGIN_MISS, NULL);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.200", false), TO_13);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.10", false), TO_12);
	sim_run(rig->sim, MSEC);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.200", false), "kernel " TO_13);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.10", false), "kernel " TO_12);
	rig_free(rig);
}

static void packets_that_are_not_for_the_tunnel_go_back_to_the_host(UNUSED void **state)
{
	struct rig *rig = rig_new(
	        "router = builtin\nrlocs = {\"192.0.2.11\"}\n" RIG_RESOLVER
	        "eids = {\"10.1.0.0/24\", \"[7]10.7.0.0/24\"}\neid-space = {\"10.2.0.0/16\"}");

	assert_string_equal(rig_send(rig, "10.1.0.10", "10.1.0.20", false), "native");
	assert_string_equal(rig_send(rig, "172.16.0.1", "10.2.0.10", false), "native");
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.7.0.10", false), "refused");
	assert_int_equal(rig->resolver.count, 0);
	rig_free(rig);
}

static void a_kernel_entry_stays_out_of_what_is_excepted(UNUSED void **state)
{
	struct rig *rig = rig_for_case(0);

	rig_reload(rig, XTR "eid-space-except = {\"10.2.0.128/25\"}");
	sim_run(rig->sim, SECOND);
	rig_send(rig, "10.1.0.10", "10.2.0.10", false);
	sim_run(rig->sim, MSEC);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.10", false), "kernel " TO_12);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.200", false), "native");
	rig_free(rig);
}

static void without_a_resolver_only_the_internet_takes_the_default_route(UNUSED void **state)
{
	static const struct {
		const char *config, *to;
		bool has_route;
		const char *fate;
	} silent[] = {{XTR, "203.0.113.9", false, "native"},
	              {XTR, "10.2.0.10", false, "waits"},
	              {XTR, "10.2.0.10", true, "native"},
	              {XTR PROXY, "203.0.113.9", false, TO_13},
	              {XTR "eid-space = {\"203.0.113.0/24\"}", "203.0.113.9", true, "waits"}};

	for (size_t i = 0; i < ARRAY_LEN(silent); i++) {
		struct rig *rig = rig_new(silent[i].config);

		rig->router->has_route = silent[i].has_route;
		rig->resolver.silent = true;
		assert_string_equal(rig_send(rig, "10.1.0.10", silent[i].to, false), "waits");
		sim_run(rig->sim, 4 * SECOND);
		assert_int_equal(rig->router->forwarder->counters.dropped.no_mapping,
		                 strcmp(silent[i].fate, "waits") == 0);
		assert_string_equal(rig_send(rig, "10.1.0.10", silent[i].to, false),
		                    silent[i].fate);
		rig_free(rig);
	}
}

static void what_is_no_sites_stays_native_while_no_resolver_answers(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);

	rig_map(rig, "10.2.0.0/24", "", 15);
	rig_send(rig, "10.1.0.10", "10.2.0.10", false);
	sim_run(rig->sim, SECOND);
	rig->resolver.silent = true;
	for (int step = 0; step < 400; step++) {
		assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.10", false), "native");
		sim_run(rig->sim, 5 * SECOND);
	}
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(test_the_best_priority_shares_by_weight),
	        cmocka_unit_test(test_all_weights_zero_share_equally),
	        cmocka_unit_test(test_a_failed_locators_share_is_divided_by_weight),
	        cmocka_unit_test(test_a_dead_locator_is_the_last_resort),
	        cmocka_unit_test(test_unusable_locators_are_never_taken),
	        cmocka_unit_test(the_kernel_and_the_daemon_agree),
	        cmocka_unit_test(a_kernel_entry_hides_no_other_verdict),
	        cmocka_unit_test(packets_that_are_not_for_the_tunnel_go_back_to_the_host),
	        cmocka_unit_test(a_kernel_entry_stays_out_of_what_is_excepted),
	        cmocka_unit_test(without_a_resolver_only_the_internet_takes_the_default_route),
	        cmocka_unit_test(what_is_no_sites_stays_native_while_no_resolver_answers),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
