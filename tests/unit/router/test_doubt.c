/* What puts a mapping in doubt, what that may cost, and what it leaves alone. */
#include "tests/unit/support/itr_rig.h"

#define XTR "router = builtin\n" RIG_SITE RIG_RESOLVER
#define BACKUP "map-resolver \"192.0.2.2\" { }\n"
#define TO_12 "192.0.2.11>192.0.2.12"
#define PREFIXES 30000

static void flow(struct rig *rig, const char *destination, usec span)
{
	for (usec spent = 0; spent < span; spent += 50 * MSEC) {
		rig_send(rig, "10.1.0.10", destination, false);
		sim_run(rig->sim, 50 * MSEC);
	}
}

static struct addr_text host_in(unsigned prefix)
{
	return addr_text(
	        &(struct addr){AFI_IPV4, {11, (uint8_t)(prefix >> 8), (uint8_t)prefix, 1}});
}

/* Takes a second. */
static void one_packet_each(struct rig *rig)
{
	for (unsigned i = 0; i < PREFIXES; i++) {
		rig_packet(rig, host_in(i).s);
		if (i % (PREFIXES / 100) == 0)
			sim_run(rig->sim, 10 * MSEC);
	}
}

/* They are all cached, and their locator 192.0.2.12 has just died. */
static struct rig *with_many_prefixes(const char *config)
{
	struct rig *rig = rig_new(config);

	rig->by_subnet = true;
	rig_map(rig, "11.0.0.0/8", "192.0.2.12", 1440);
	rig_map(rig, "10.2.0.0/24", "192.0.2.13", 1440);
	one_packet_each(rig);
	sim_run(rig->sim, 2 * SECOND);
	assert_int_equal(rig->itr->cache->tree.count, PREFIXES);
	rig->far.silent = true;
	rig->resolver.count = rig->backup.count = 0;
	return rig;
}

/* The most Map-Requests that the two Map-Resolvers together have heard within any one second. */
static size_t busiest_second(const struct rig *rig)
{
	const struct rig_peer *peers[] = {&rig->resolver, &rig->backup};
	size_t most = 0;

	for (size_t first = 0; first < rig->resolver.count; first++) {
		usec from = rig->resolver.heard[first].time;
		size_t count = 0;

		for (size_t peer = 0; peer < ARRAY_LEN(peers); peer++)
			for (size_t i = 0; i < peers[peer]->count; i++)
				count += (uint64_t)(peers[peer]->heard[i].time - from) < SECOND;
		most = MAX(most, count);
	}
	return most;
}

static void prefixes_behind_a_dead_locator_are_one_doubt(UNUSED void **state)
{
	/* Without proxy replies, the requests for a dead ETR's prefixes go unanswered too. */
	for (int unanswered = 0; unanswered < 2; unanswered++) {
		struct rig *rig = with_many_prefixes(XTR BACKUP);

		rig->resolver.silent = rig->backup.silent = unanswered;
		for (int second = 0; second < 10; second++)
			one_packet_each(rig);
		assert_in_range(rig->resolver.count, 100, 10 * DOUBT_RATE);
		sim_run(rig->sim, 3 * SECOND);
		assert_in_range(busiest_second(rig), 1, DOUBT_RATE);
		rig->resolver.count = rig->backup.count = 0;
		sim_run(rig->sim, 2 * MINUTE);
		assert_int_equal(rig->resolver.count + rig->backup.count, 0);
		rig_free(rig);
	}
}

static void a_dead_locator_delays_no_other_sites_doubt(UNUSED void **state)
{
	struct rig *rig = with_many_prefixes(XTR);

	flow(rig, "10.2.0.10", SECOND);
	rig->far2.refuses = true;
	rig->table[1] = rig_mapping("10.2.0.0/24", "192.0.2.14", 1440);
	for (int second = 0; second < 6; second++) {
		one_packet_each(rig);
		rig_packet(rig, "10.2.0.10");
	}
	sim_run(rig->sim, 10 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.14");
	rig_free(rig);
}

static void doubts_that_prove_right_may_use_the_whole_budget(UNUSED void **state)
{
	struct rig *rig = with_many_prefixes(XTR);

	rig->table[0] = rig_mapping("11.0.0.0/8", "192.0.2.13", 1440);
	for (int second = 0; second < 10 + PREFIXES / DOUBT_RATE; second++)
		one_packet_each(rig);
	for (unsigned i = 0; i < PREFIXES; i++)
		assert_non_null(strstr(rig_cached(rig, host_in(i).s), "192.0.2.13"));
	rig_free(rig);
}

static void news_that_the_budget_refuses_is_kept(UNUSED void **state)
{
	struct rig *rig = with_many_prefixes(XTR);

	rig->far.silent = false;
	rig->table[0] = rig_mapping("11.0.0.0/8", "192.0.2.13", 1440);
	one_packet_each(rig);
	rig_request(&rig->far, &(struct map_request){.smr = true}, "11.0.0.0/13");
	sim_run(rig->sim, 6 * SECOND);
	for (unsigned i = 0; i < 2049; i++)
		assert_non_null(strstr(rig_cached(rig, host_in(i).s),
		                       i < 2048 ? "192.0.2.13" : "192.0.2.12"));
	assert_in_range(busiest_second(rig), 1, DOUBT_RATE);
	rig_free(rig);
}

static void an_smr_to_a_premap_names_the_whole_prefix(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);
	struct prefix own = sim_prefix("10.1.0.0/24");

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	flow(rig, "10.2.0.10", SECOND);
	for (int premap = 0; premap < 2; premap++) {
		uint64_t nonce = premap ? rig->far.heard->request.nonce : 1;

		rig_request(&rig->far, &(struct map_request){.probe = true, .nonce = nonce},
		            "10.1.0.0/24");
		sim_run(rig->sim, 10 * MSEC);
		solicit_announce(rig->itr->xtr->solicitor, &own);
		sim_run(rig->sim, 10 * MSEC);
		const struct heard *smr = &rig->far.heard[rig->far.count - 1];

		assert_true(smr->request.smr);
		assert_string_equal(PREFIX_TEXT(&smr->question.eid),
		                    premap ? "10.1.0.0/24" : "10.2.0.0/24");
	}
	rig_free(rig);
}

static void two_probes_under_way_are_told_apart(UNUSED void **state)
{
	struct rig *rig =
	        rig_new("router = builtin\nrlocs = {\"192.0.2.11\"}\n" RIG_RESOLVER RIG_TRIGGERS
	                "eids = {\"10.1.0.0/24\", \"fd00:1::/64\"}");

	rig->sim->delay = 20 * MSEC;
	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig_map(rig, "fd00:2::/64", "192.0.2.12", 60);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
	rig_trigger(rig, TRIGGER_RESPONSE, "fd00:2::10", 0);
	sim_run(rig->sim, 100 * MSEC);
	assert_int_equal(rig->far.count, 2);
	assert_int_not_equal(rig->far.heard[0].request.nonce, rig->far.heard[1].request.nonce);
	flow(rig, "10.2.0.10", 50 * MSEC);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.10", false), "kernel " TO_12);
	rig_free(rig);
}

static void a_refused_host_leaves_its_neighbours_in_the_kernel(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	flow(rig, "10.2.0.10", SECOND);
	rig->far.silent = true;
	rig_request(&rig->far,
	            &(struct map_request){.smr = true, .source = sim_prefix("10.2.0.77")},
	            "10.1.0.0/24");
	sim_run(rig->sim, 10 * MSEC);
	assert_string_equal(PREFIX_TEXT(&rig->far.heard[rig->far.count - 1].question.eid),
	                    "10.2.0.77/32");
	rig_reply(&rig->far, &rig->far, NULL, 0);
	rig->far.silent = false;
	flow(rig, "10.2.0.10", 100 * MSEC);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.10", false), "kernel " TO_12);
	assert_string_equal(rig_send(rig, "10.1.0.10", "10.2.0.77", false), TO_12);
	rig_free(rig);
}

/* Open Overlay Router's re-encapsulating router answers so. */
static void a_probe_reply_with_ttl_0_refuses_nothing(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);
	struct record nothing = {.eid = sim_prefix("10.2.0.0/24")};

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig->far.silent = true;
	flow(rig, "10.2.0.10", 100 * MSEC);
	rig_reply(&rig->far, &rig->far, &nothing, 1);
	flow(rig, "10.2.0.10", 3 * SECOND);
	assert_int_equal(rig->resolver.count, 1);
	assert_int_equal(rig->far.count, 1);
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(prefixes_behind_a_dead_locator_are_one_doubt),
	        cmocka_unit_test(a_dead_locator_delays_no_other_sites_doubt),
	        cmocka_unit_test(doubts_that_prove_right_may_use_the_whole_budget),
	        cmocka_unit_test(news_that_the_budget_refuses_is_kept),
	        cmocka_unit_test(an_smr_to_a_premap_names_the_whole_prefix),
	        cmocka_unit_test(two_probes_under_way_are_told_apart),
	        cmocka_unit_test(a_refused_host_leaves_its_neighbours_in_the_kernel),
	        cmocka_unit_test(a_probe_reply_with_ttl_0_refuses_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
