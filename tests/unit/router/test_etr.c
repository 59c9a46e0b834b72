/* premap-itr towards other routers: replies, probes and SMRs. */
#include "tests/unit/support/itr_rig.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "wire/ecm.h"

#define BUILTIN "router = builtin\n" RIG_RESOLVER
#define XTR BUILTIN RIG_SITE

static struct map_reply last_reply(const struct rig_peer *peer, struct record *first)
{
	struct reader r = reader_of(peer->reply, peer->reply_len);
	struct map_reply reply;

	assert_true(map_reply_parse(&r, &reply));
	struct records records = reply.records;

	records_next(&records, first);
	return reply;
}

/* As a Map-Server forwards it, for the router at 192.0.2.12. */
static void forward(struct rig *rig, const char *eid, bool lcaf, bool probe)
{
	struct map_request request = {.nonce = 42,
	                              .probe = probe,
	                              .source = sim_prefix("10.2.0.10"),
	                              .rloc_count = 1,
	                              .rlocs = {sim_addr("192.0.2.12")}};
	uint8_t inner[256], outer[512];
	struct writer w = WRITER_OF(inner), wrapped = WRITER_OF(outer);

	map_request_put(&w, &request, &(struct question){sim_prefix(eid), lcaf}, 1);
	ecm_put(&wrapped, &(struct ecm){sim_endpoint("10.2.0.10", SIM_PORT),
	                                sim_endpoint("10.1.0.10", 4342), reader_of(inner, w.len)});
	sim_send(rig->resolver.host, "192.0.2.11", outer, wrapped.len);
	sim_run(rig->sim, 10 * MSEC);
}

static void answers_with_authority_for_its_own_eids_only(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);
	struct record record;

	forward(rig, "10.9.0.10", false, false);
	forward(rig, "[7]10.1.0.10", false, false);
	forward(rig, "10.1.0.10", false, true);
	assert_int_equal(rig->far.replies, 0);
	forward(rig, "10.1.0.10", true, false);
	assert_int_equal(last_reply(&rig->far, &record).nonce, 42);
	assert_true(record.authoritative && record.lcaf);
	assert_string_equal(PREFIX_TEXT(&record.eid), "10.1.0.0/24");
	assert_int_equal(record.locators[0].flags, LOCATOR_LOCAL | LOCATOR_REACHABLE);
	rig_free(rig);
}

static void reply_holds_the_more_specifics_or_is_narrowed_to_have_none(UNUSED void **state)
{
	char config[4096];
	struct record record;

	for (int inner = 2; inner <= 100; inner += 98) {
		int len = snprintf(config, sizeof(config),
		                   BUILTIN "rlocs = {\"192.0.2.11\"}\neids = {\"10.1.0.0/16\"");

		for (int i = 0; i < inner; i++)
			len += snprintf(config + len, sizeof(config) - len, ", \"10.1.%d.0/24\"",
			                64 + i);
		snprintf(config + len, sizeof(config) - len, "}");
		struct rig *rig = rig_new(config);

		forward(rig, "10.1.0.10", false, false);
		assert_int_equal(last_reply(&rig->far, &record).records.count, inner == 2 ? 3 : 1);
		assert_string_equal(PREFIX_TEXT(&record.eid),
		                    inner == 2 ? "10.1.0.0/16" : "10.1.0.0/18");
		rig_free(rig);
	}
}

static void answers_probes_and_limits_its_replies(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR "reply-rate = 10");
	struct record record;

	rig_request(&rig->far, &(struct map_request){.dont_reply = true}, "10.1.0.10");
	for (int i = 0; i < 100; i++)
		rig_request(&rig->far, &(struct map_request){.probe = true}, "10.1.0.0/24");
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(rig->far.replies, 10);
	assert_true(last_reply(&rig->far, &record).probe && record.authoritative);
	assert_true(record.locators[0].flags & LOCATOR_PROBED);
	rig_free(rig);
}

static void unknown_address_family_costs_only_that_message(UNUSED void **state)
{
	static const uint8_t afi_17[] = {0x10, 0, 0, 1,   1, 2, 3,  4, 5, 6, 7,  8,   0,
	                                 0,    0, 1, 192, 0, 2, 12, 0, 8, 0, 17, 'a', 0};
	struct rig *rig = rig_new(XTR);

	sim_send(rig->far.host, "192.0.2.11", afi_17, sizeof(afi_17));
	forward(rig, "10.1.0.10", false, false);
	assert_int_equal(rig->itr->xtr->counters.unsupported, 1);
	assert_int_equal(rig->far.replies, 1);
	rig_free(rig);
}

static void fetches_the_return_path_and_trusts_nothing_it_was_sent(UNUSED void **state)
{
	for (int enabled = 0; enabled < 2; enabled++) {
		struct rig *rig = rig_new(enabled ? XTR RIG_TRIGGERS : XTR);
		struct map_request probe = {.probe = true,
		                            .has_mapping = true,
		                            .mapping =
		                                    rig_mapping("10.3.0.0/16", "192.0.2.66", 60)};

		rig_map(rig, "10.3.0.0/24", "192.0.2.13", 60);
		rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
		rig_request(&rig->far2, &probe, "10.1.0.0/24");
		forward(rig, "10.1.0.10", false, false);
		assert_int_equal(rig->resolver.count, 2 * enabled);
		assert_string_equal(rig_cached(rig, "10.3.0.10"),
		                    enabled ? "10.3.0.0/24 192.0.2.13" : "miss");
		assert_string_equal(rig_cached(rig, "10.2.0.10"),
		                    enabled ? "10.2.0.0/24 192.0.2.12" : "miss");
		rig_free(rig);
	}
}

static struct rig *with_flow(void)
{
	struct rig *rig = rig_new(XTR);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12 192.0.2.13", 60);
	rig_packet(rig, "10.2.0.10");
	sim_run(rig->sim, 10 * MSEC);
	assert_true(rig_packet(rig, "10.2.0.10"));
	sim_run(rig->sim, 10 * MSEC);
	return rig;
}

static bool is_down(struct rig *rig, const char *locator)
{
	struct addr addr = sim_addr(locator);

	return probes_health(rig->itr->xtr->probes, &addr, NULL, NULL) == HEALTH_DOWN;
}

static void probing_finds_a_dead_locator_and_its_return(UNUSED void **state)
{
	struct rig *rig = with_flow();

	rig->far.silent = true;
	sim_run(rig->sim, 6 * SECOND);
	assert_false(is_down(rig, "192.0.2.12"));
	sim_run(rig->sim, 3 * SECOND);
	assert_true(is_down(rig, "192.0.2.12") && !is_down(rig, "192.0.2.13"));
	assert_int_equal(rig->resolver.count, 1);
	/* Packets that meet it have the mapping looked up again, but only now and then. */
	for (int i = 0; i < 3; i++) {
		rig_packet(rig, "10.2.0.10");
		sim_run(rig->sim, SECOND);
	}
	assert_int_equal(rig->resolver.count, 2);
	rig->far.silent = false;
	sim_run(rig->sim, 5 * SECOND);
	assert_false(is_down(rig, "192.0.2.12"));

	sim_run(rig->sim, 2 * MINUTE);
	size_t probes = rig->far.count;

	sim_run(rig->sim, MINUTE);
	assert_int_equal(rig->far.count, probes);
	rig_free(rig);
}

static void locator_that_dies_after_a_prefetch_is_found(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR RIG_TRIGGERS);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig->far.silent = true;
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
	sim_run(rig->sim, 3100 * MSEC);
	assert_true(is_down(rig, "192.0.2.12"));
	rig->table[0] = rig_mapping("10.2.0.0/24", "192.0.2.13", 60);
	rig_packet(rig, "10.2.0.10");
	sim_run(rig->sim, 1100 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.13");
	rig_free(rig);
}

static void probe_reply_installs_nothing(UNUSED void **state)
{
	struct rig *rig = with_flow();
	struct record claim = rig_mapping("10.0.0.0/8", "192.0.2.66", 60);

	rig_reply(&rig->far, &rig->far, &claim, 1);
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(rig->itr->xtr->counters.probes_answered, 3);
	assert_int_equal(rig->itr->cache->tree.count, 1);
	rig_free(rig);
}

static void smr_refreshes_what_is_cached_and_adds_nothing(UNUSED void **state)
{
	struct rig *rig = with_flow();

	sim_run(rig->sim, 2 * SECOND);
	rig->table[0] = rig_mapping("10.2.0.0/24", "192.0.2.14", 60);
	rig_request(&rig->far, &(struct map_request){.smr = true, .source = sim_prefix("10.7.0.0")},
	            "10.1.0.0/24");
	for (int i = 0; i < 90; i++) {
		/* With nonce 0, as Open Overlay Router sends it. */
		rig_request(&rig->far,
		            &(struct map_request){.smr = true, .source = sim_prefix("10.2.0.0")},
		            "10.1.0.0/24");
		sim_run(rig->sim, 10 * MSEC);
	}
	assert_int_equal(rig->resolver.count, 2);
	assert_true(rig->resolver.heard[1].request.smr_invoked);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.14");
	rig_free(rig);
}

static size_t smrs_heard(const struct rig_peer *peer)
{
	size_t count = 0;

	for (const struct heard *heard = peer->heard; heard < peer->heard + peer->count; heard++) {
		if (heard->request.smr)
			assert_string_equal(ADDR_TEXT(&heard->request.source.addr), "10.1.0.0");
		count += heard->request.smr;
	}
	return count;
}

static void changed_locator_is_announced_to_recent_peers(UNUSED void **state)
{
	struct rig *rig = with_flow();

	rig_request(&rig->backup, &(struct map_request){.probe = true}, "10.1.0.0/24");
	rig_reload(rig, XTR);
	sim_run(rig->sim, 10 * SECOND);
	assert_int_equal(rig->itr->xtr->counters.smrs_sent, 0);
	rig_reload(rig, BUILTIN "rlocs = {\"192.0.2.11,2,50\"}\neids = {\"10.1.0.0/24\"}");
	sim_run(rig->sim, 10 * SECOND);
	assert_true(smrs_heard(&rig->far) == 2 && smrs_heard(&rig->far2) == 2);
	assert_int_equal(smrs_heard(&rig->backup), 2);
	rig_free(rig);
}

static void bad_configuration_names_the_line_and_the_value(UNUSED void **state)
{
	static const char *const cases[][2] = {
	        {"# one\nrouter = fast", "itr.conf:2: |fast"},
	        {"\n\neids = {\"10.1.0.1/24\"}", "itr.conf:3: |10.1.0.1/24"},
	        {"eids = {\"10.1.0.0/24\",\n\"10.1.0.0/24\"}", "itr.conf:2: |listed twice"},
	        {"\nrouter = builtin", "itr.conf:2: |needs rlocs"},
	        {"rlocs = {\"224.0.0.1\"}", "itr.conf:1: |224.0.0.1"},
	        {"router = builtin\neids = {\"10.1.0.0/24\"}\nrlocs = {\"10.1.0.1\"}",
	         "itr.conf:3: |10.1.0.1"},
	        {"router = builtin\neids = {\"[1]10.1.0.0/24\", \"[2]10.1.0.0/16\"}",
	         "itr.conf:2: |another instance"},
	        {"triggers {\nenable = true\n}", "itr.conf:2: |whom to accept"},
	        {RIG_SITE "router = builtin\ntriggers { enable = true\ngroup = \"192.0.2.11\" }",
	         "itr.conf:5: |192.0.2.11"},
	};

	for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
		const char *cause = strchr(cases[i][1], '|');
		struct error error;

		assert_null(conf_parse(&itr_schema, "itr.conf", cases[i][0], &error));
		assert_memory_equal(error.text, cases[i][1], (size_t)(cause - cases[i][1]));
		assert_non_null(strstr(error.text, cause + 1));
	}
}

static void smr_reaches_a_prefix_whose_first_address_is_in_another(UNUSED void **state)
{
	struct rig *rig = with_flow();
	struct record cover = rig_mapping("10.2.0.0/16", "192.0.2.13", 60);

	cache_put(rig->itr->cache, &cover, ORIGIN_MISS, NULL);
	rig_map(rig, "10.2.0.0/16", "192.0.2.14", 60);
	rig_request(&rig->far2,
	            &(struct map_request){.smr = true, .source = sim_prefix("10.2.0.0")},
	            "10.1.0.0/24");
	sim_run(rig->sim, 2 * SECOND);
	assert_string_equal(rig_cached(rig, "10.2.9.9"), "10.2.0.0/16 192.0.2.14");
	rig_free(rig);
}

static void new_prefix_inside_an_old_one_is_announced(UNUSED void **state)
{
	static const char line[] = "10.1.0.0/25 192.0.2.21\n";
	char path[] = "/tmp/premap-eids-XXXXXX", config[256];
	int fd = mkstemp(path);
	struct rig *rig = with_flow();

	assert_int_equal(write(fd, line, strlen(line)), strlen(line));
	close(fd);
	snprintf(config, sizeof(config), XTR "eids-file = \"%s\"", path);
	rig_reload(rig, config);
	unlink(path);
	sim_run(rig->sim, 10 * SECOND);
	assert_int_equal(smrs_heard(&rig->far), 2);
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(answers_with_authority_for_its_own_eids_only),
	        cmocka_unit_test(reply_holds_the_more_specifics_or_is_narrowed_to_have_none),
	        cmocka_unit_test(answers_probes_and_limits_its_replies),
	        cmocka_unit_test(unknown_address_family_costs_only_that_message),
	        cmocka_unit_test(fetches_the_return_path_and_trusts_nothing_it_was_sent),
	        cmocka_unit_test(probing_finds_a_dead_locator_and_its_return),
	        cmocka_unit_test(locator_that_dies_after_a_prefetch_is_found),
	        cmocka_unit_test(probe_reply_installs_nothing),
	        cmocka_unit_test(smr_refreshes_what_is_cached_and_adds_nothing),
	        cmocka_unit_test(changed_locator_is_announced_to_recent_peers),
	        cmocka_unit_test(bad_configuration_names_the_line_and_the_value),
	        cmocka_unit_test(smr_reaches_a_prefix_whose_first_address_is_in_another),
	        cmocka_unit_test(new_prefix_inside_an_old_one_is_announced),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
