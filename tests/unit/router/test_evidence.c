/* What packets, probes and links make premap-itr ask or tell, and within which rates. */
#include "tests/unit/support/itr_rig.h"

#include "router/control/solicit.h"
#include "router/moves/moves.h"
#include "router/rlocs.h"
#include "wire/notice.h"

#define BUILTIN "router = builtin\neids = {\"10.1.0.0/24\"}\n" RIG_RESOLVER
#define XTR BUILTIN "rlocs = {\"192.0.2.11\"}\n"
#define BACKUP "map-resolver \"192.0.2.2\" { }\n"

static void flow(struct rig *rig, const char *destination, usec span)
{
	for (usec spent = 0; spent < span; spent += 50 * MSEC) {
		rig_packet(rig, destination);
		sim_run(rig->sim, 50 * MSEC);
	}
}

static struct rig *with_flow(const char *config, const char *locators, uint32_t ttl)
{
	struct rig *rig = rig_new(config);

	rig_map(rig, "10.2.0.0/24", locators, ttl);
	flow(rig, "10.2.0.10", 2 * SECOND);
	return rig;
}

static void solicit(struct rig *rig, const char *eid)
{
	rig_request(&rig->far, &(struct map_request){.smr = true, .source = sim_prefix(eid)},
	            "10.1.0.0/24");
	sim_run(rig->sim, 10 * MSEC);
}

static const struct heard *last(const struct rig_peer *peer)
{
	return &peer->heard[peer->count - 1];
}

static void packets_poll_an_unregistered_site_and_not_the_internet(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "", 1);

	flow(rig, "10.2.0.10", 8 * SECOND);
	assert_in_range(rig->resolver.count, 8, 11);
	rig->table[0] = rig_mapping("10.2.0.0/24", "192.0.2.12", 60);
	flow(rig, "10.2.0.10", 1200 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig->resolver.count = 0;
	flow(rig, "198.51.100.1", 10 * SECOND);
	assert_int_equal(rig->resolver.count, 1);
	rig_free(rig);
}

static void after_a_pause_a_packet_waits_for_one_try(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "", 1);

	sim_run(rig->sim, 20 * SECOND);
	rig->resolver.silent = true;
	assert_false(rig_packet(rig, "10.2.0.10"));
	sim_run(rig->sim, SECOND);
	assert_true(rig_packet(rig, "10.2.0.10"));
	rig_free(rig);
}

static void a_short_denial_sends_the_request_to_the_next_resolver(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR BACKUP);
	struct record denial = rig_mapping("10.2.0.0/16", "", 1);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig->resolver.silent = true;
	rig_packet(rig, "10.2.0.10");
	sim_run(rig->sim, MSEC);
	rig_reply(&rig->resolver, &rig->resolver, &denial, 1);
	sim_run(rig->sim, 10 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig_free(rig);
}

static void an_smr_and_a_starting_server_make_it_forget_nothing(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12", 60);

	rig->table[0] = rig_mapping("10.2.0.0/24", "", 0);
	solicit(rig, "10.2.0.0");
	assert_int_equal(rig->resolver.count, 2);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig_free(rig);
}

static void a_refreshed_prefix_ends_what_was_withdrawn_inside_it(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12", 60);
	struct record moved = rig_mapping("10.2.0.77/32", "192.0.2.13", 60);

	cache_put(rig->itr->cache, &moved, ORIGIN_MISS, NULL);
	solicit(rig, "10.2.0.0");
	/* Some servers list only the best match, so it is not simply covered. */
	assert_string_equal(rig_cached(rig, "10.2.0.77"), "miss");
	flow(rig, "10.2.0.77", 50 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.77"), "10.2.0.0/24 192.0.2.12");

	rig_free(rig);
}

/* A server cuts a mapping down to such a prefix while a host has moved out of it. */
static void a_refreshed_prefix_keeps_a_part_of_it_that_agrees(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12", 60);

	rig->table[0] = rig_mapping("10.2.0.0/16", "192.0.2.12", 60);
	flow(rig, "10.2.1.20", 2 * SECOND);
	size_t asked = rig->resolver.count;

	solicit(rig, "10.2.1.20");
	assert_int_equal(rig->resolver.count, asked + 1);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig_free(rig);
}

static void an_smr_for_one_host_leaves_its_neighbours_cached(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12", 60);

	rig->table[0] = rig_mapping("10.2.0.77/32", "192.0.2.13", 60);
	solicit(rig, "10.2.0.77");
	assert_string_equal(rig_cached(rig, "10.2.0.77"), "10.2.0.77/32 192.0.2.13");
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig_free(rig);
}

static size_t usable_locators(struct rig *rig)
{
	struct prefix host = sim_prefix("10.2.0.10");
	struct decision decision;

	assert_true(decide_packet(&rig->router->forwarder->decider, &host, NULL, &decision));
	return decision.verdict.count;
}

static void a_locator_whose_probe_reply_lacks_the_prefix_is_avoided(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12 192.0.2.13", 60);

	rig->far.refuses = true;
	flow(rig, "10.2.0.10", 5 * SECOND);
	assert_int_equal(usable_locators(rig), 1);
	assert_int_equal(rig->resolver.count, 2); /* the mapping is in doubt, once in 10 s */
	rig->far.refuses = false;
	flow(rig, "10.2.0.10", 1200 * MSEC);
	assert_int_equal(usable_locators(rig), 2);
	rig->far.refuses = rig->far2.refuses = true;
	rig->table[0] = rig_mapping("10.2.0.0/24", "192.0.2.14", 60);
	flow(rig, "10.2.0.10", 5100 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.14");
	rig_free(rig);
}

static void recheck(struct rig *rig, const char *address)
{
	struct prefix host = sim_prefix(address);

	rig->resolver.silent = rig->backup.silent = true;
	client_doubt(rig->itr->client, &host, DOUBT_WRONG, NULL);
	sim_run(rig->sim, 5 * MSEC);
}

static void an_etr_in_doubt_overrules_nothing_around_it(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);
	struct record own = rig_mapping("10.2.0.0/24", "192.0.2.12", 60);
	struct record wide = rig_mapping("10.2.0.0/16", "192.0.2.13", 60);

	cache_sync_begin(rig->itr->cache, 1);
	cache_sync_lease(rig->itr->cache, 1, env_now(&rig->itr->env) + MINUTE);
	cache_sync_record(rig->itr->cache, 1, true, &own);
	cache_sync_record(rig->itr->cache, 1, true, &wide);
	cache_sync_end(rig->itr->cache, 1);

	recheck(rig, "10.2.0.10");
	wide = rig_mapping("10.2.0.0/16", "192.0.2.66", 60);
	rig_reply(&rig->resolver, &rig->far, &wide, 1);
	sim_run(rig->sim, 5 * MSEC);
	assert_int_equal(client_counters(rig->itr->client)->replies_received, 1);
	assert_string_equal(rig_cached(rig, "10.2.9.1"), "10.2.0.0/16 192.0.2.13");
	rig_free(rig);
}

static void a_second_resolver_cannot_deny_what_the_first_confirmed(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR BACKUP, "192.0.2.12", 60);
	struct record denial = rig_mapping("10.0.0.0/8", "", 15);

	recheck(rig, "10.2.0.10");
	rig_reply(&rig->resolver, &rig->resolver, rig->table, 1);
	sim_run(rig->sim, 5 * MSEC);
	assert_int_equal(rig->backup.count, 1);
	rig_reply(&rig->backup, &rig->backup, &denial, 1);
	sim_run(rig->sim, 5 * MSEC);
	assert_string_equal(rig_cached(rig, "10.2.0.10"), "10.2.0.0/24 192.0.2.12");
	rig_free(rig);
}

static void an_smr_with_many_records_causes_few_requests(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12", 60);
	struct map_request smr = {.smr = true, .rloc_count = 1, .rlocs = {sim_addr("192.0.2.12")}};
	struct question questions[100] = {0};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	for (size_t i = 0; i < ARRAY_LEN(questions); i++) {
		questions[i].eid = sim_prefix("10.2.0.0");
		questions[i].eid.addr.bytes[3] = (uint8_t)(i + 1);
	}
	map_request_put(&w, &smr, questions, ARRAY_LEN(questions));
	sim_send(rig->far.host, "192.0.2.11", bytes, w.len);
	sim_run(rig->sim, 500 * MSEC);
	assert_in_range(rig->resolver.count, 2, 3);
	rig_free(rig);
}

static void steady_moves_do_not_crowd_out_a_new_one(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12", 60);
	struct prefix moved = sim_prefix("10.1.0.0");

	for (unsigned i = 0; i < 2 * SOLICITED_PREFIXES_MAX; i++) {
		bool told = false;

		moved.addr.bytes[3] = (uint8_t)i;
		rig->far.count = 0;
		solicit_announce(rig->itr->xtr->solicitor, &moved);
		flow(rig, "10.2.0.10", SECOND);
		for (size_t at = 0; at < rig->far.count; at++)
			told |= rig->far.heard[at].request.smr &&
			        addr_equal(&rig->far.heard[at].request.source.addr, &moved.addr);
		assert_true(told);
		assert_in_range(rig->far.count, 1, 4);
	}
	rig_free(rig);
}

static void a_proxy_etr_answers_probes_for_any_prefix(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR "builtin { proxy-for = {\"10.0.0.0/8\"} }");
	struct map_reply reply;
	struct record record;

	rig_request(&rig->far, &(struct map_request){.probe = true, .nonce = 1}, "203.0.113.0/24");
	sim_run(rig->sim, 10 * MSEC);
	struct reader r = reader_of(rig->far.reply, rig->far.reply_len);

	assert_true(map_reply_parse(&r, &reply));
	assert_int_equal(reply.records.count, 1);
	assert_true(records_next(&reply.records, &record) && record.authoritative);
	rig_free(rig);
}

static void a_resolver_s_return_ends_the_pause(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);

	rig_map(rig, "10.2.0.0/24", "192.0.2.12", 60);
	rig->resolver.silent = true;
	flow(rig, "10.2.0.10", 13 * SECOND);
	assert_in_range(rig->resolver.checks, 11, 13);
	rig->resolver.silent = false;
	flow(rig, "10.2.0.10", 1200 * MSEC);
	assert_true(rig_packet(rig, "10.2.0.10"));
	rig->resolver.checks = 0;
	flow(rig, "10.2.0.10", 10 * SECOND);
	assert_int_equal(rig->resolver.checks, 0);
	rig_free(rig);
}

static void misdelivered_packets_cause_few_smrs(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);
	struct addr sender = sim_addr("192.0.2.12");
	struct prefix source = sim_prefix("10.2.0.10"), destination = sim_prefix("10.9.0.1");

	for (int i = 0; i < 1000; i++)
		control_plane_misdelivered(rig->itr->xtr, &sender, &source, &destination);
	sim_run(rig->sim, MSEC);
	assert_int_equal(rig->far.count, 1);
	assert_string_equal(ADDR_TEXT(&last(&rig->far)->request.source.addr), "10.9.0.1");
	for (int i = 0; i < 5000; i++) {
		destination.addr.bytes[2] = (uint8_t)(i >> 8);
		destination.addr.bytes[3] = (uint8_t)i;
		control_plane_misdelivered(rig->itr->xtr, &sender, &source, &destination);
	}
	assert_in_range(rig->itr->xtr->counters.smrs_sent, 100, 101);
	rig_free(rig);
}

static void a_flood_of_smrs_causes_few_probes_and_requests(UNUSED void **state)
{
	struct rig *rig = with_flow(XTR, "192.0.2.12", 60);
	size_t probes = rig->far.count;

	for (int i = 0; i < 90; i++)
		solicit(rig, "10.2.0.10");
	assert_in_range(rig->far.count - probes, 1, 3);
	assert_in_range(rig->resolver.count, 2, 3);
	rig_free(rig);
}

static void a_replayed_notification_moves_no_host(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR);
	struct record moved = rig_mapping("10.1.0.77/32", "192.0.2.13", 60);
	struct endpoint server = sim_endpoint("192.0.2.1", SIM_PORT);

	rig_map(rig, "10.1.0.0/24", "192.0.2.11", 60);
	moves_notified(rig->itr->xtr->moves, &moved, &server);
	assert_false(SIM_UNTIL(rig->sim, moves_has_left(rig->itr->xtr->moves, &moved.eid), MINUTE));
	assert_in_range(rig->resolver.count, 1, 10);
	rig->table[0] = moved;
	moves_notified(rig->itr->xtr->moves, &moved, &server);
	sim_run(rig->sim, 10 * MSEC);
	assert_true(moves_has_left(rig->itr->xtr->moves, &moved.eid));
	assert_false(control_plane_delivers(rig->itr->xtr, &moved.eid));
	rig->table[0] = rig_mapping("10.1.0.0/24", "192.0.2.11", 60);
	assert_true(SIM_UNTIL(rig->sim, !moves_has_left(rig->itr->xtr->moves, &moved.eid),
	                      62 * SECOND));
	rig_free(rig);
}

static const char *next_itr_rloc(struct rig *rig, const char *destination)
{
	static struct addr_text text;

	rig_packet(rig, destination);
	sim_run(rig->sim, 10 * MSEC);
	text = addr_text(last(&rig->resolver)->request.rlocs);
	return text.s;
}

static void requests_name_only_an_uplink_that_works(UNUSED void **state)
{
	for (enum sim_link fault = SIM_LINK_NO_CARRIER; fault <= SIM_LINK_SILENT; fault++) {
		struct rig *rig = rig_new(XTR);
		struct addr first = sim_addr("192.0.2.11");

		sim_add_address(rig->host, "192.0.2.21");
		rig_reload(rig, BUILTIN "rlocs = {\"192.0.2.11\", \"192.0.2.21\"}");
		sim_run(rig->sim, 3 * SECOND);
		sim_set_link(rig->host, &first, fault);
		control_plane_links_changed(rig->itr->xtr);
		sim_run(rig->sim, fault == SIM_LINK_SILENT ? 8 * SECOND : 0);
		assert_false(uplinks_works(rig->itr->xtr->uplinks, &first));
		assert_string_equal(next_itr_rloc(rig, "10.2.0.1"), "192.0.2.21");
		sim_set_link(rig->host, &first, SIM_LINK_UP);
		control_plane_links_changed(rig->itr->xtr);
		sim_run(rig->sim, 1100 * MSEC);
		assert_string_equal(next_itr_rloc(rig, "10.3.0.1"), "192.0.2.11");
		rig_free(rig);
	}
}

static void send_notice(struct rig *rig, uint64_t stamp, const char *key)
{
	struct secret secret = {strlen(key)};
	uint8_t bytes[64];
	struct writer w = WRITER_OF(bytes);

	memcpy(secret.bytes, key, secret.len);
	site_notice_put(&w, &(struct site_notice){NOTICE_RESTART, stamp}, &secret);
	sim_send(rig->resolver.host, "192.0.2.11", bytes, w.len);
	sim_run(rig->sim, SECOND);
}

static void a_restart_notice_counts_once_and_only_with_the_key(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR "map-server \"192.0.2.1\" { key = \"k\" }");

	send_notice(rig, 5, "wrong");
	assert_int_equal(rig->itr->xtr->counters.restart_notices, 0);
	send_notice(rig, 5, "k");
	send_notice(rig, 5, "k");
	send_notice(rig, 4, "k");
	assert_int_equal(rig->itr->xtr->counters.restart_notices, 1);
	/* A clock may have been set back, but no stamp passes again and again. */
	for (int minute = 0; minute < 4; minute++) {
		sim_run(rig->sim, MINUTE);
		send_notice(rig, minute % 2 ? 5 : 4, "k");
	}
	assert_int_equal(rig->itr->xtr->counters.restart_notices, 2);

	rig_free(rig);
}

static void a_served_router_that_obeys_an_smr_gets_the_new_locator(UNUSED void **state)
{
	struct rig *rig =
	        with_flow(RIG_SITE RIG_RESOLVER "serve = {\"10.1.0.2\"}", "192.0.2.12", 60);

	rig->table[0] = rig_mapping("10.2.0.0/24", "192.0.2.13", 60);
	for (int solicited = 0; solicited < 2; solicited++) {
		struct map_request request = {
		        .smr_invoked = solicited, .rloc_count = 1, .rlocs = {sim_addr("10.1.0.1")}};
		uint8_t bytes[256];
		struct writer w = WRITER_OF(bytes);

		map_request_put(&w, &request, &(struct question){sim_prefix("10.2.0.10")}, 1);
		itr_receive_served(rig->itr,
		                   &(struct datagram){bytes, w.len, sim_endpoint("10.1.0.1", 4342),
		                                      sim_addr("10.1.0.2")});
		sim_run(rig->sim, 10 * MSEC);
		assert_string_equal(ADDR_TEXT(&rig->served.locators[0].addr),
		                    solicited ? "192.0.2.13" : "192.0.2.12");
	}
	rig_free(rig);
}

static void behind_nat_it_names_its_public_address(UNUSED void **state)
{
	struct rig *rig = rig_new(XTR "public-address = \"203.0.113.5\"");
	struct reader r;
	struct map_reply reply;
	struct record record = {0};

	assert_string_equal(next_itr_rloc(rig, "10.2.0.1"), "203.0.113.5");
	rig_request(&rig->far, &(struct map_request){.probe = true}, "10.1.0.0/24");
	sim_run(rig->sim, 10 * MSEC);
	r = reader_of(rig->far.reply, rig->far.reply_len);
	assert_true(map_reply_parse(&r, &reply) && records_next(&reply.records, &record));
	assert_string_equal(ADDR_TEXT(&record.locators[0].addr), "203.0.113.5");
	assert_int_equal(record.locators[0].flags,
	                 LOCATOR_LOCAL | LOCATOR_PROBED | LOCATOR_REACHABLE);
	rig_free(rig);
}

static size_t one_lease(UNUSED void *ctx, const char *interface, struct addr *addrs,
                        UNUSED size_t max)
{
	addrs[0] = sim_addr("192.0.2.11");
	addrs[1] = sim_addr("10.1.0.1");
	return strcmp(interface, "wan0") == 0 ? 2 : 0;
}

static void an_interface_stands_for_its_addresses_outside_the_eids(UNUSED void **state)
{
	struct rig *rig = rig_new(BUILTIN "rlocs = {\"wan0,2,50\", \"ppp0\"}");
	struct prefix host = sim_prefix("10.1.0.10");

	assert_false(control_plane_delivers(rig->itr->xtr, &host));
	assert_true(rlocs_bind(&rig->conf->site, one_lease, NULL));
	assert_false(rlocs_bind(&rig->conf->site, one_lease, NULL));
	itr_configure(rig->itr, rig->conf);
	assert_true(control_plane_delivers(rig->itr->xtr, &host));
	assert_int_equal(rig->conf->site.rlocs.count, 1);
	assert_int_equal(rig->conf->site.rlocs.at->priority, 2);
	assert_null(conf_parse(&itr_schema, "itr.conf", "rlocs = {\"192.0.2.256\"}",
	                       &(struct error){0}));
	rig_free(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(packets_poll_an_unregistered_site_and_not_the_internet),
	        cmocka_unit_test(after_a_pause_a_packet_waits_for_one_try),
	        cmocka_unit_test(a_short_denial_sends_the_request_to_the_next_resolver),
	        cmocka_unit_test(an_smr_and_a_starting_server_make_it_forget_nothing),
	        cmocka_unit_test(a_refreshed_prefix_ends_what_was_withdrawn_inside_it),
	        cmocka_unit_test(a_refreshed_prefix_keeps_a_part_of_it_that_agrees),
	        cmocka_unit_test(an_smr_for_one_host_leaves_its_neighbours_cached),
	        cmocka_unit_test(a_locator_whose_probe_reply_lacks_the_prefix_is_avoided),
	        cmocka_unit_test(an_etr_in_doubt_overrules_nothing_around_it),
	        cmocka_unit_test(a_second_resolver_cannot_deny_what_the_first_confirmed),
	        cmocka_unit_test(an_smr_with_many_records_causes_few_requests),
	        cmocka_unit_test(steady_moves_do_not_crowd_out_a_new_one),
	        cmocka_unit_test(a_proxy_etr_answers_probes_for_any_prefix),
	        cmocka_unit_test(a_resolver_s_return_ends_the_pause),
	        cmocka_unit_test(misdelivered_packets_cause_few_smrs),
	        cmocka_unit_test(a_flood_of_smrs_causes_few_probes_and_requests),
	        cmocka_unit_test(a_replayed_notification_moves_no_host),
	        cmocka_unit_test(requests_name_only_an_uplink_that_works),
	        cmocka_unit_test(a_restart_notice_counts_once_and_only_with_the_key),
	        cmocka_unit_test(a_served_router_that_obeys_an_smr_gets_the_new_locator),
	        cmocka_unit_test(behind_nat_it_names_its_public_address),
	        cmocka_unit_test(an_interface_stands_for_its_addresses_outside_the_eids),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
