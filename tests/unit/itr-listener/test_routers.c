/* One sidecar for two routers, which behave as Open Overlay Router does. */
#include "itr-listener/sidecar/prime.h"
#include "tests/unit/support/itr_rig.h"

#define SIDECAR                                            \
	"router = prime\n" RIG_SITE RIG_RESOLVER           \
	"triggers { enable = true return-path = false }\n" \
	"prime { routers = {\"10.1.0.1\", \"10.1.0.3\"} }\n"
#define SERVE "serve = {\"10.1.0.2\"}\n"
#define MAPPINGS 1000
#define TTL 10 /* minutes */

static struct rig *rig;
static struct router {
	struct sim_host *host;
	struct addr lan, rloc;
	bool down, ignores_probes, asks_elsewhere;
	bool has[MAPPINGS + 100];
	size_t primes, first_primed;
	usec ends; /* its entry for the first mapping, if that is to end */
} routers[2];

static size_t index_of(const struct addr *host)
{
	return (size_t)host->bytes[1] << 8 | host->bytes[2];
}

static usec now(void)
{
	return clock_now(&rig->sim->clock);
}

static bool has(struct router *router, const struct addr *host)
{
	if (router->ends && router->ends <= now()) {
		router->has[0] = false;
		router->ends = 0;
	}
	return router->has[index_of(host)];
}

static void ask(const struct router *router, const struct addr *host, bool solicited)
{
	struct map_request request = {
	        .nonce = 9, .smr_invoked = solicited, .rloc_count = 1, .rlocs = {router->rloc}};
	uint8_t bytes[256];
	struct writer w = WRITER_OF(bytes);

	map_request_put(&w, &request, &(struct question){.eid = prefix_host(0, host)}, 1);
	router->host->net.send(&router->host->net,
	                       &(struct endpoint){sim_addr("10.1.0.2"), SIM_PORT}, &router->rloc,
	                       bytes, w.len);
}

static void on_prime(UNUSED struct rig *own, const struct addr *host, const struct addr *to)
{
	struct router *router = &routers[!addr_equal(to, &routers[0].lan)];

	router->primes++;
	/* The oldest targets are primed all the time, as a check. */
	if (!router->first_primed && index_of(host) > 2)
		router->first_primed = index_of(host);
	if (router->down || has(router, host))
		return;
	if (router->asks_elsewhere)
		router->has[index_of(host)] = true;
	else
		ask(router, host, false);
}

static void on_served(UNUSED struct rig *own, const struct addr *to)
{
	routers[!addr_equal(to, &routers[0].rloc)].has[index_of(&rig->served.eid.addr)] = true;
}

static void on_router_datagram(void *ctx, const struct datagram *datagram)
{
	struct router *router = ctx;
	struct reader r = reader_of(datagram->data, datagram->len);
	struct record own = rig_mapping("10.1.0.0/24", ADDR_TEXT(&router->rloc), 10);
	struct map_request request;
	uint8_t bytes[256];
	struct writer w = WRITER_OF(bytes);

	if (router->down || !map_request_parse(&r, &request))
		return;
	if (request.smr && has(router, &request.source.addr)) {
		/* The reply is ignored if the entry has ended by then. */
		if (router->ends > now() + 20 * MSEC)
			router->ends = 0;
		if (!router->asks_elsewhere)
			ask(router, &request.source.addr, true);
	}
	if (!request.probe || router->ignores_probes)
		return;
	own.locators->flags |= LOCATOR_LOCAL;
	map_reply_begin(&w, request.nonce, true);
	map_reply_add(&w, &own);
	router->host->net.send(&router->host->net, &datagram->from, &router->rloc, bytes, w.len);
}

static void on_sidecar_datagram(UNUSED void *ctx, const struct datagram *datagram)
{
	if (datagram->to.bytes[0] == 10)
		itr_receive_served(rig->itr, datagram);
	else
		control_plane_receive(rig->itr->xtr, datagram);
}

enum variant {
	SERVED,
	SERVED_WITHOUT_PROBES,
	ASKING_ELSEWHERE,
	VARIANTS
};

static void start(enum variant variant)
{
	rig = rig_new(variant == ASKING_ELSEWHERE ? SIDECAR
	                                          : SIDECAR SERVE
	                      "serve-from = {\"192.0.2.0/24\"}");
	rig->resolver.host->delay = 9 * MSEC; /* a round trip of 20 ms */
	rig->by_subnet = true;
	rig->on_prime = on_prime;
	rig->on_served = on_served;
	rig_map(rig, "11.0.0.0/8", "192.0.2.12", TTL);
	sim_add_address(rig->host, "10.1.0.2");
	sim_receive(rig->host, on_sidecar_datagram, NULL);
	for (int i = 0; i < 2; i++) {
		struct router *router = &routers[i];

		*router = (struct router){sim_host(rig->sim, i ? "10.1.0.3" : "10.1.0.1"),
		                          .rloc = sim_addr(i ? "192.0.2.32" : "192.0.2.31"),
		                          .ignores_probes = variant == SERVED_WITHOUT_PROBES,
		                          .asks_elsewhere = variant == ASKING_ELSEWHERE};
		router->lan = router->host->addrs[0];
		sim_add_address(router->host, ADDR_TEXT(&router->rloc));
		sim_receive(router->host, on_router_datagram, router);
	}
	sim_run(rig->sim, SECOND);
}

/* Returns how long its answer was held. */
static usec look_up(size_t index)
{
	struct addr host = {AFI_IPV4, {11, (uint8_t)(index >> 8), (uint8_t)index, 1}};
	size_t readies = rig->readies;
	usec began = clock_now(&rig->sim->clock);

	rig_trigger(rig, TRIGGER_RESPONSE, ADDR_TEXT(&host), token_make(TOKEN_READY, index));
	assert_true(SIM_UNTIL(rig->sim, rig->readies > readies, 2 * SECOND));
	return clock_now(&rig->sim->clock) - began;
}

static void report(void *prime, struct stats *stats)
{
	prime_stats(prime, stats);
}

static void expect_gauges(bool first, bool second)
{
	json_t *all = stats_to_json(report, rig->itr->prime);
	const json_t *up = json_object_get(all, "router_up");

	assert_int_equal(json_integer_value(json_object_get(up, "10.1.0.1")), first);
	assert_int_equal(json_integer_value(json_object_get(up, "10.1.0.3")), second);
	json_decref(all);
}

static void an_answer_waits_for_every_router(UNUSED void **state)
{
	for (enum variant variant = 0; variant < VARIANTS; variant++) {
		start(variant);
		routers[1].host->delay = variant == ASKING_ELSEWHERE ? 0 : 15 * MSEC;
		for (size_t i = 0; i < 5; i++) {
			assert_in_range(look_up(i), 30 * MSEC, 55 * MSEC);
			assert_true(routers[0].has[i] && routers[1].has[i]);
			assert_int_equal(look_up(i), 0);
		}
		expect_gauges(true, true);
		rig_free(rig);
	}
}

static void a_restarted_router_gets_all_back_and_the_other_is_left_alone(UNUSED void **state)
{
	for (enum variant variant = 0; variant < VARIANTS; variant++) {
		for (usec pause = 60 * MSEC; pause < MINUTE; pause *= 10) {
			start(variant);
			for (size_t i = 0; i < MAPPINGS; i++)
				look_up(i);
			sim_run(rig->sim, SECOND);
			routers[1].down = true;
			memset(routers[1].has, 0, sizeof(routers[1].has));
			sim_run(rig->sim, pause);
			routers[1].down = false;
			routers[0].primes = routers[1].first_primed = 0;
			sim_run(rig->sim, 3 * SECOND);
			for (size_t i = 0; i < MAPPINGS; i++)
				assert_true(routers[1].has[i]);
			assert_int_equal(rig->itr->counters.router_restarts, 1);
			if (variant == SERVED)
				assert_true(routers[1].first_primed >= MAPPINGS - 2 &&
				            routers[0].primes <= 10);
			rig_free(rig);
		}
	}
}

static void a_new_name_does_not_hide_a_restart(UNUSED void **state)
{
	for (usec phase = 0; phase < 500 * MSEC; phase += 50 * MSEC) {
		start(SERVED);
		for (size_t i = 0; i < 10; i++)
			look_up(i);
		sim_run(rig->sim, SECOND + phase);
		memset(routers[1].has, 0, sizeof(routers[1].has));
		look_up(10);
		/* In half of the cases a resolver's replay then makes it the oldest. */
		for (size_t i = 0; phase % (100 * MSEC) && i < 10; i++)
			look_up(i);
		sim_run(rig->sim, 3 * SECOND);
		for (size_t i = 0; i <= 10; i++)
			assert_true(routers[1].has[i]);
		rig_free(rig);
	}
}

static void served_routers_that_work_get_two_primes_a_second(UNUSED void **state)
{
	start(SERVED);
	for (size_t i = 0; i < MAPPINGS; i++)
		look_up(i);
	routers[0].primes = 0;
	sim_run(rig->sim, MINUTE);
	assert_in_range(routers[0].primes, 118, 122);
	assert_int_equal(rig->itr->counters.router_restarts, 0);
	rig_free(rig);
}

static void a_router_that_does_not_ask_slows_three_answers(UNUSED void **state)
{
	for (enum variant variant = SERVED; variant <= SERVED_WITHOUT_PROBES; variant++) {
		start(variant);
		look_up(0);
		usec usual = look_up(1);

		routers[1].down = true;
		for (size_t i = 2; i < 10; i++) {
			usec held = look_up(i);

			assert_in_range(held, i < 5 ? usual + MSEC : usual,
			                i < 5 ? usual + 50 * MSEC : usual);
			assert_true(routers[0].has[i]);
		}
		expect_gauges(true, false);
		routers[1].down = false;
		sim_run(rig->sim, 2 * SECOND);
		expect_gauges(true, true);
		for (size_t i = 0; i < 10; i++)
			assert_true(routers[1].has[i]);
		rig_free(rig);
	}
}

static void with_no_router_well_nothing_is_held_and_nothing_counts_as_fetched(UNUSED void **state)
{
	start(SERVED);
	look_up(0);
	uint16_t fetched = rig->status.fetched;

	routers[0].down = routers[1].down = true;
	sim_run(rig->sim, 4 * SECOND);
	expect_gauges(false, false);
	assert_int_equal(look_up(1), 0);
	sim_run(rig->sim, SECOND);
	look_up(0);
	assert_int_equal(rig->status.fetched, fetched);
	routers[0].down = false;
	sim_run(rig->sim, 2 * SECOND);
	look_up(0);
	assert_true(routers[0].has[1] && rig->status.fetched != fetched);
	rig_free(rig);
}

static void a_router_that_had_the_mapping_before_we_started_is_soon_ready(UNUSED void **state)
{
	start(SERVED);
	routers[0].has[7] = routers[1].has[7] = true;
	assert_in_range(look_up(7), 40 * MSEC, 60 * MSEC);
	expect_gauges(true, true);
	rig_free(rig);
}

static void a_look_up_at_the_end_of_a_routers_entry_renews_it(UNUSED void **state)
{
	static const usec offsets[] = {-SECOND, -100 * MSEC, -5 * MSEC, 5 * MSEC};

	for (size_t i = 0; i < ARRAY_LEN(offsets); i++) {
		start(ASKING_ELSEWHERE);
		sim_run(rig->sim, SECOND / 2);
		routers[0].ends = now() + TTL * MINUTE;
		look_up(0);
		sim_run(rig->sim, routers[0].ends + offsets[i] - now());
		look_up(0);
		assert_true(routers[0].has[0] && !routers[0].ends);
		rig_free(rig);
	}
}

static void the_counters_add_up_to_the_triggers(UNUSED void **state)
{
	start(SERVED);
	rig_reload(rig,
	           "router = prime\n" RIG_SITE RIG_RESOLVER "triggers { enable = true rate = 3 }");
	rig->on_prime = NULL;
	for (int round = 0; round < 3; round++) {
		static const char *const items[] = {"10.1.0.9", "11.0.1.1", "11.0.2.1", "11.0.3.1",
		                                    "11.0.4.1"};

		for (size_t i = 0; i < ARRAY_LEN(items); i++)
			rig_trigger(rig, TRIGGER_RESPONSE, items[i], 0);
		rig_trigger(rig, TRIGGER_QUERY, "www.example", 0);
		rig_trigger(rig, TRIGGER_QUERY, "new.example", 0);
		sim_run(rig->sim, 50 * MSEC);
	}
	const struct itr_counters *c = &rig->itr->counters;

	assert_true(c->triggers_ignored && c->triggers_cached && c->triggers_recalled &&
	            c->triggers_asked && c->triggers_limited);
	assert_int_equal(c->triggers_items, c->triggers_ignored + c->triggers_cached +
	                                            c->triggers_recalled + c->triggers_asked +
	                                            c->triggers_limited);
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(an_answer_waits_for_every_router),
	        cmocka_unit_test(a_restarted_router_gets_all_back_and_the_other_is_left_alone),
	        cmocka_unit_test(a_new_name_does_not_hide_a_restart),
	        cmocka_unit_test(served_routers_that_work_get_two_primes_a_second),
	        cmocka_unit_test(a_router_that_does_not_ask_slows_three_answers),
	        cmocka_unit_test(with_no_router_well_nothing_is_held_and_nothing_counts_as_fetched),
	        cmocka_unit_test(a_router_that_had_the_mapping_before_we_started_is_soon_ready),
	        cmocka_unit_test(a_look_up_at_the_end_of_a_routers_entry_renews_it),
	        cmocka_unit_test(the_counters_add_up_to_the_triggers),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
