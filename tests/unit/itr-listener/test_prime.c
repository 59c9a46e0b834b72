/* The sidecar. The router that it primes is the peer at 192.0.2.13. */
#include "tests/unit/support/itr_rig.h"

#define SIDECAR                                                                                  \
	"router = prime\n" RIG_SITE RIG_RESOLVER "triggers { enable = true return-path = false " \
	"}\n"
#define ROUTER "prime { routers = {\"192.0.2.13\"} }\n"
#define SERVE "serve = {\"10.1.0.2\"}\n"
#define HOLD token_make(TOKEN_READY, 7)

static struct rig *sidecar(const char *config, uint32_t ttl)
{
	struct rig *rig = rig_new(config);

	rig->resolver.host->delay = 9 * MSEC; /* a round trip of 20 ms */
	rig_map(rig, "10.2.0.0/24", "192.0.2.12", ttl);
	return rig;
}

static void router_asks(struct rig *rig, const char *from, const char *reply_to, const char *eid)
{
	struct map_request request = {.nonce = 9, .rloc_count = 1, .rlocs = {sim_addr(reply_to)}};
	uint8_t bytes[256];
	struct writer w = WRITER_OF(bytes);

	map_request_put(&w, &request, &(struct question){.eid = sim_prefix(eid)}, 1);
	itr_receive_served(rig->itr, &(struct datagram){bytes, w.len, sim_endpoint(from, 4342),
	                                                sim_addr("10.1.0.2")});
}

static void ready_after_our_own_look_up_and_a_margin(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR, 60);

	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", HOLD);
	assert_string_equal(ADDR_TEXT(&rig->primed), "10.2.0.10");
	sim_run(rig->sim, 29 * MSEC);
	assert_int_equal(rig->readies, 0);
	sim_run(rig->sim, MSEC);
	assert_int_equal(rig->readies, 1);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.11", HOLD);
	assert_true(rig->readies == 2 && rig->primes == 1);
	rig_free(rig);
}

static void name_primes_and_the_answer_waits_for_the_routers_look_up(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR, 60);

	rig_trigger(rig, TRIGGER_QUERY, "www.lyon.example", 0);
	sim_run(rig->sim, 25 * MSEC);
	assert_int_equal(rig->primes, 1);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", HOLD);
	sim_run(rig->sim, 24 * MSEC);
	assert_int_equal(rig->readies, 0);
	sim_run(rig->sim, 2 * MSEC);
	assert_int_equal(rig->readies, 1);
	rig_free(rig);
}

static void a_name_that_settles_the_answer_does_not_hurry_the_router(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR, 60);

	rig_trigger(rig, TRIGGER_QUERY, "www.lyon.example", 0);
	sim_run(rig->sim, 15 * MSEC);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", HOLD);
	assert_int_equal(rig->primes, 1);
	sim_run(rig->sim, 29 * MSEC);
	assert_int_equal(rig->readies, 0);
	sim_run(rig->sim, MSEC);
	assert_int_equal(rig->readies, 1);
	rig_free(rig);
}

static void with_serve_ready_once_the_router_has_asked(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR SERVE, 60);

	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", HOLD);
	sim_run(rig->sim, 500 * MSEC);
	assert_true(rig->primes == 1 && !rig->readies);
	router_asks(rig, "192.0.2.11", "192.0.2.11", "10.2.0.10");
	sim_run(rig->sim, 9 * MSEC);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.11", HOLD);
	assert_int_equal(rig->readies, 0);
	sim_run(rig->sim, MSEC);
	assert_true(rig->readies == 2 && rig->resolver.count == 1);
	assert_string_equal(PREFIX_TEXT(&rig->served.eid), "10.2.0.0/24");
	assert_true(rig->served.ttl == 60 && !rig->served.authoritative);
	rig_free(rig);
}

static void what_is_not_lisp_is_not_primed(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR SERVE, 60);

	rig_trigger(rig, TRIGGER_RESPONSE, "10.9.0.10", HOLD);
	sim_run(rig->sim, 20 * MSEC);
	assert_true(rig->readies == 1 && !rig->primes);
	rig_free(rig);
}

static void serves_a_miss_and_never_a_prefix_that_hides_another(UNUSED void **state)
{
	struct rig *rig = sidecar(RIG_SITE RIG_RESOLVER SERVE, 60);

	rig_map(rig, "10.2.0.0/16", "192.0.2.14", 60);
	router_asks(rig, "10.1.0.1", "10.1.0.1", "10.2.0.10");
	router_asks(rig, "10.1.0.1", "10.1.0.1", "10.2.200.10");
	sim_run(rig->sim, 20 * MSEC);
	assert_int_equal(rig->served_count, 2);
	assert_string_equal(PREFIX_TEXT(&rig->served.eid), "10.2.128.0/17");
	rig_free(rig);
}

static void is_no_open_resolver(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR SERVE, 60);

	rig_map(rig, "10.1.0.0/24", "192.0.2.13", 60);
	router_asks(rig, "192.0.2.66", "192.0.2.66", "10.2.0.10");
	router_asks(rig, "192.0.2.66", "192.0.2.11", "10.2.0.10");
	router_asks(rig, "10.1.0.1", "192.0.2.66", "10.2.0.10");
	sim_run(rig->sim, SECOND);
	assert_true(!rig->served_count && rig->itr->counters.serve_refused == 3);
	router_asks(rig, "192.0.2.13", "192.0.2.13", "10.2.0.10"); /* one of the site's locators */
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->served_count, 1);
	rig_reload(rig, SIDECAR SERVE "serve-from = {\"192.0.2.66\"}");
	router_asks(rig, "192.0.2.13", "192.0.2.13", "10.2.0.10");
	router_asks(rig, "192.0.2.66", "192.0.2.66", "10.2.0.10");
	assert_int_equal(rig->served_count, 2);
	rig_free(rig);
}

static void paces_its_primes(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR "prime { rate = 1000 }", 60);

	cache_sync_begin(rig->itr->cache, 1);
	for (int i = 0; i < 1000; i++) {
		struct record record = rig_mapping("10.16.0.0/24", "192.0.2.12", 60);

		record.eid.addr.bytes[1] += (uint8_t)(i / 256);
		record.eid.addr.bytes[2] = (uint8_t)i;
		cache_sync_record(rig->itr->cache, 1, false, &record);
	}
	sim_run(rig->sim, 100 * MSEC);
	assert_in_range(rig->primes, 150, 170);
	rig_trigger(rig, TRIGGER_RESPONSE, "10.19.200.1", 0); /* far back in the queue */
	sim_run(rig->sim, MSEC);
	assert_string_equal(ADDR_TEXT(&rig->primed), "10.19.200.0");
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->primes, 1000);
	rig_free(rig);
}

static void primes_a_sync_up_to_the_limit(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR "prime { limit = 5 }", 60);

	cache_sync_begin(rig->itr->cache, 1);
	for (int i = 0; i < 20; i++) {
		struct record record = rig_mapping("10.1.0.0/24", "192.0.2.12", 60);

		record.eid.addr.bytes[2] = (uint8_t)i;
		cache_sync_record(rig->itr->cache, 1, false, &record);
	}
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->primes, 5);
	assert_string_equal(ADDR_TEXT(&rig->primed), "10.1.5.0"); /* not our own, 10.1.0.0 */
	rig_trigger(rig, TRIGGER_RESPONSE, "10.1.19.1", 0);
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->primes, 6);
	rig_free(rig);
}

/* The rig's answers have a DNS TTL of 300 s. */
static void keeps_the_router_fresh_for_the_dns_ttl_up_to_a_limit(UNUSED void **state)
{
	static const struct {
		const char *config;
		usec span;
	} cases[] = {
	        {SIDECAR ROUTER, 300 * SECOND},
	        {SIDECAR "prime { routers = {\"192.0.2.13\"} keep-s = 120 }", 120 * SECOND},
	};

	for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
		struct rig *rig = sidecar(cases[i].config, 1);
		usec renewed = SIM_START;

		rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
		sim_run(rig->sim, 10 * MINUTE);
		for (size_t n = 0; n < rig->far2.count; n++) {
			if (!rig->far2.heard[n].request.smr)
				continue;
			assert_true(rig->far2.heard[n].time - renewed < MINUTE);
			renewed = rig->far2.heard[n].time;
		}
		assert_in_range(renewed + MINUTE - SIM_START, cases[i].span,
		                cases[i].span + MINUTE);
		rig_free(rig);
	}
}

static size_t smrs_heard(const struct rig *rig, const struct heard **last)
{
	size_t count = 0;

	for (const struct heard *at = rig->far2.heard; at < rig->far2.heard + rig->far2.count; at++)
		if (at->request.smr && ++count)
			*last = at;
	return count;
}

static void change_or_withdrawal_sends_an_smr(UNUSED void **state)
{
	struct rig *rig = sidecar(SIDECAR ROUTER, 60);
	const struct heard *smr = NULL;
	struct record moved = rig_mapping("10.2.0.0/24", "192.0.2.14", 60);

	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
	sim_run(rig->sim, SECOND);
	cache_put(rig->itr->cache, &rig->table[0], ORIGIN_REFRESH, NULL);
	sim_run(rig->sim, SECOND);
	assert_int_equal(smrs_heard(rig, &smr), 0);
	cache_put(rig->itr->cache, &moved, ORIGIN_REFRESH, NULL);
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(smrs_heard(rig, &smr), 1);
	assert_string_equal(ADDR_TEXT(&smr->request.source.addr), "10.2.0.10");
	assert_string_equal(PREFIX_TEXT(&smr->question.eid), "10.1.0.0/24");
	moved.ttl = 0;
	cache_put(rig->itr->cache, &moved, ORIGIN_REFRESH, NULL);
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(smrs_heard(rig, &smr), 2);
	rig_free(rig);
}

static void without_rlocs_the_smr_goes_to_this_host(UNUSED void **state)
{
	struct rig *rig =
	        sidecar("router = prime\neids = {\"10.1.0.0/24\"}\n" RIG_RESOLVER RIG_TRIGGERS, 60);
	struct record moved = rig_mapping("10.2.0.0/24", "192.0.2.14", 60);

	rig_trigger(rig, TRIGGER_RESPONSE, "10.2.0.10", 0);
	sim_run(rig->sim, SECOND);
	sim_run(rig->sim, 100 * MSEC); /* between two probes, which come here too */
	uint64_t heard = rig->itr->xtr->counters.unexpected;

	cache_put(rig->itr->cache, &moved, ORIGIN_REFRESH, NULL);
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(rig->itr->xtr->counters.smrs_sent, 1);
	assert_int_equal(rig->itr->xtr->counters.unexpected, heard + 1);
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(ready_after_our_own_look_up_and_a_margin),
	        cmocka_unit_test(name_primes_and_the_answer_waits_for_the_routers_look_up),
	        cmocka_unit_test(a_name_that_settles_the_answer_does_not_hurry_the_router),
	        cmocka_unit_test(with_serve_ready_once_the_router_has_asked),
	        cmocka_unit_test(what_is_not_lisp_is_not_primed),
	        cmocka_unit_test(serves_a_miss_and_never_a_prefix_that_hides_another),
	        cmocka_unit_test(is_no_open_resolver),
	        cmocka_unit_test(paces_its_primes),
	        cmocka_unit_test(primes_a_sync_up_to_the_limit),
	        cmocka_unit_test(keeps_the_router_fresh_for_the_dns_ttl_up_to_a_limit),
	        cmocka_unit_test(change_or_withdrawal_sends_an_smr),
	        cmocka_unit_test(without_rlocs_the_smr_goes_to_this_host),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
