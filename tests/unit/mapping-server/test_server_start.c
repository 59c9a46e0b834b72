/* A premap-ms that has just started, without stored state. */
#include <stdlib.h>

#include "tests/unit/support/etr_rig.h"
#include "tests/unit/support/ms_rig.h"
#include "wire/notice.h"

#define ASKS(words, expected) assert_string_equal(ms_ask(rig, rig->stranger, words), expected)
#define WATCHER "site watcher { rlocs=198.51.100.7 }\n"
#define LISTENER "site listener { key=k rlocs={192.0.2.11} }\n"
#define BOTH "10.2.0.0/24 192.0.2.12 192.0.2.13"
#define ROUTERS 1000

/* Empties the inbox, and counts the Restart notices in it. */
static size_t notices(struct sim_host *host, struct site_notice *last)
{
	struct site_notice notice;
	size_t count = 0;

	for (size_t i = 0; i < host->inbox.count; i++) {
		const struct sim_packet *packet = &host->inbox.items[i];

		if (!site_notice_parse(packet->data, packet->len, &notice) ||
		    notice.kind == NOTICE_REVIEW)
			continue;
		assert_true(site_notice_verify(packet->data, packet->len, &ms_key, &notice));
		assert_int_equal(notice.kind, NOTICE_RESTART);
		count++;
		if (last)
			*last = notice;
	}
	sim_clear_inbox(host);
	return count;
}

static void test_notices_go_on_until_a_router_is_heard_or_the_timeout(void **state)
{
	struct ms_rig *rig = *state;
	struct site_notice last = {0};

	rig->notices_pass = true;
	ms_restart(rig, LYON(""), "");
	sim_run(rig->sim, 10 * MSEC);
	assert_int_equal(notices(rig->etr, NULL), 1);
	sim_run(rig->sim, 5 * SECOND);
	assert_int_equal(notices(rig->etr, &last), 5);
	assert_in_range(last.uptime_ms, 5000, 5010);
	for (int answers = 0; answers < 3; answers++) {
		ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
		sim_run(rig->sim, SECOND);
		assert_int_equal(notices(rig->etr, NULL), answers < 2);
	}
	sim_run(rig->sim, 10 * MINUTE);
	assert_int_equal(notices(rig->etr, NULL), 0);
	assert_int_equal(notices(rig->etr2, NULL), 180);
}

static void test_a_router_that_only_subscribes_gets_a_few_more_notices(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, WATCHER LYON(""), "");
	sim_run(rig->sim, 10 * MSEC);
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ms_subscribe(rig, rig->etr2, ms_subscription(rig), "0");
	rig->notices_pass = true;
	sim_run(rig->sim, 3 * SECOND);
	ASKS("10.2.1.1", "10.2.1.0/24:gone");
	sim_run(rig->sim, SECOND);
	ASKS("10.2.1.1", "10.2.1.0/24:native1");
	sim_run(rig->sim, MINUTE);
	assert_int_equal(notices(rig->etr2, NULL), 13);
}

static void start_router(struct ms_rig *rig, struct rig_etr *etr, const char *address,
                         const char *eid, bool reliable)
{
	rig_etr_init(etr, rig->sim, address, reliable);
	etr->conf.key = ms_key;
	rig_etr_start(etr);
	rig_etr_set(etr, eid, address);
}

static void to_registrar(void *ctx, const struct datagram *datagram)
{
	struct rig_etr *etr = ctx;

	if (!registrar_take_notice(etr->registrar, datagram))
		registrar_receive(etr->registrar, datagram);
}

/* The router registers a change on its own, which must not pass for its answer to a notice. */
static void test_a_router_that_missed_every_notice_gets_one_when_the_loss_ends(void **state)
{
	const char *conf = "site a { key=k prefixes={10.4.0.0/16} rlocs={192.0.2.41} }";
	struct ms_rig *rig = *state;
	struct rig_etr etr;

	ms_restart(rig, conf, "");
	start_router(rig, &etr, "192.0.2.41", "10.4.0.0/24", false);
	sim_receive(etr.host, to_registrar, &etr);
	sim_run(rig->sim, 5 * SECOND);
	ms_restart(rig, conf, "");
	sim_run(rig->sim, 300 * MSEC);
	rig_etr_set(&etr, "10.4.1.1/32", "192.0.2.41");
	sim_run(rig->sim, 10 * SECOND);
	assert_int_equal(rig->server->table.tree.count, 1);
	rig->notices_pass = true;
	assert_true(SIM_UNTIL(rig->sim, rig->server->table.tree.count == 2, 3 * SECOND));
	rig_etr_stop(&etr);
}

/* Three sites have sessions, and the first few are cut off. Asks for the first site's prefix. */
static void expect_after_outage(struct ms_rig *rig, size_t cut_off, const char *expected)
{
	static const char *const sites[][2] = {{"192.0.2.41", "10.4.0.0/16"},
	                                       {"192.0.2.51", "10.5.0.0/16"},
	                                       {"192.0.2.61", "10.6.0.0/16"}};
	struct rig_etr etrs[ARRAY_LEN(sites)];

	ms_restart(rig,
	           WATCHER "site a { key=k prefixes={10.4.0.0/16} rlocs={192.0.2.41} }\n"
	                   "site b { key=k prefixes={10.5.0.0/16} rlocs={192.0.2.51} }\n"
	                   "site c { key=k prefixes={10.6.0.0/16} rlocs={192.0.2.61} }\n",
	           "");
	for (size_t i = 0; i < ARRAY_LEN(etrs); i++)
		start_router(rig, &etrs[i], sites[i][0], sites[i][1], true);
	sim_run(rig->sim, MINUTE);
	assert_int_equal(rig->server->registration->session_count, ARRAY_LEN(etrs));
	for (size_t i = 0; i < cut_off; i++)
		etrs[i].host->isolated = true;
	sim_run(rig->sim, 5 * MINUTE);
	ASKS("10.9.0.1", "10.8.0.0/13:native15");
	sim_run(rig->sim, SECOND);
	ASKS("10.4.0.1", expected);
	for (size_t i = 0; i < ARRAY_LEN(etrs); i++)
		rig_etr_stop(&etrs[i]);
}

static void test_sites_that_time_out_in_silence_are_awaited_again(void **state)
{
	expect_after_outage(*state, 3, "10.4.0.0/16:gone");
}

static void test_a_session_that_stays_up_shows_that_we_are_not_cut_off(void **state)
{
	expect_after_outage(*state, 2, "10.4.0.0/16:native1");
}

static void test_a_reload_calls_only_the_sites_that_changed(void **state)
{
	struct ms_rig *rig = *state;
	struct site_notice last = {0};

	sim_run(rig->sim, MINUTE);
	rig->notices_pass = true;
	ms_load(rig,
	        WATCHER PARIS("") "site lyon { key=k prefixes={10.2.0.0/15} rlocs={192.0.2.12} }",
	        "");
	ASKS("10.2.0.1", "10.2.0.0/15:native1");
	sim_run(rig->sim, MINUTE);
	assert_int_equal(notices(rig->itr, NULL), 0);
	assert_int_equal(notices(rig->etr, &last), 3);
	assert_in_range(last.uptime_ms, 62000, 62100);
}

static void test_a_request_waits_for_its_site_but_not_for_long(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, WATCHER SITES, "10.1.9.0/24 203.0.113.1");
	ASKS("10.9.0.1", "10.8.0.0/13:native15");
	ASKS("10.1.9.1", "10.1.9.0/24>203.0.113.1");
	ASKS("www.lyon.example", RIG_SILENCE);
	ms_register(rig, rig->etr, BOTH, PROXY);
	assert_string_equal(ms_reply(rig, rig->stranger), "10.2.0.0/24>192.0.2.12,192.0.2.13");
	ASKS("10.1.200.1", RIG_SILENCE);
	sim_run(rig->sim, 450 * MSEC);
	assert_string_equal(ms_reply(rig, rig->stranger), "10.1.128.0/17:gone");
	assert_int_equal(rig->server->env.counters.requests_held, 2);
	assert_int_equal(rig->server->env.counters.requests_received, 4);
}

static void test_held_requests_are_bounded_and_each_is_answered_once(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, SITES, "");
	for (int i = 0; i < 5000; i++) {
		struct map_request request = ms_request(rig, rig->itr);

		ms_send_request(rig->itr, &request, "10.2.0.1", false);
		ms_send_request(rig->stranger,
		                &(struct map_request){.nonce = 1,
		                                      .rloc_count = 1,
		                                      .rlocs = {rig->stranger->addrs[0]}},
		                "10.2.0.1", false);
	}
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->server->env.counters.requests_held, 4096);
	assert_int_equal(rig->itr->inbox.count, 5000);
	assert_int_equal(rig->stranger->inbox.count, 500);
}

static void test_a_site_without_single_rlocs_is_unknown_until_the_timeout(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, WATCHER "site lyon { key=k prefixes={10.2.0.0/16} rlocs={192.0.2.0/24} }",
	           "");
	ms_register(rig, rig->etr, BOTH, PROXY);
	sim_run(rig->sim, 179 * SECOND);
	ASKS("10.2.1.1", "10.2.1.0/24:gone");
	sim_run(rig->sim, SECOND);
	ASKS("10.2.1.1", "10.2.1.0/24:native1");
	assert_int_equal(rig->server->env.counters.restart_notices_sent, 0);
}

static void test_a_server_with_nothing_to_wait_for_is_never_partial(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	ms_restart(rig, LISTENER, "10.3.0.0/24 203.0.113.1");
	ms_connect(rig, &client, rig->itr);
	ms_send_bulk(&client, (struct bulk_request){.id = 1}, "");
	assert_string_equal(ms_read(&client), "10.3.0.0/24>203.0.113.1 1=success");
	assert_false(client.partial);
	stream_close(client.stream);
}

static void test_a_retrieval_waits_and_says_partial_until_the_all_clear(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	ms_restart(rig, LISTENER LYON(""), "");
	ms_subscribe(rig, rig->itr, ms_subscription(rig), "::/0");
	ms_connect(rig, &client, rig->itr);
	ms_send_bulk(&client, (struct bulk_request){true, 1}, "");
	ms_send_bulk(&client, (struct bulk_request){.id = 2}, "");
	assert_string_equal(ms_read(&client), "");
	assert_true(client.partial);
	sim_run(rig->sim, 500 * MSEC);
	assert_string_equal(ms_read(&client), "2=success");
	assert_true(client.partial);
	ms_register(rig, rig->etr, BOTH, PROXY);
	sim_run(rig->sim, SECOND);
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", PROXY);
	sim_run(rig->sim, 1500 * MSEC);
	assert_true(client.partial);
	size_t before = client.replies;

	sim_run(rig->sim, SECOND);
	assert_int_equal(client.replies, before + 1);
	assert_false(client.partial);
	stream_close(client.stream);
}

static void test_over_udp_the_ack_says_partial_and_a_resync_follows(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, LISTENER LYON(""), "");
	ms_subscribe(rig, rig->itr, ms_subscription(rig), "10.3.0.0/16");
	struct map_subscribe immediate = ms_subscription(rig);

	immediate.immediate = true;
	assert_string_equal(ms_subscribe(rig, rig->itr, immediate, ""), "partial AUBI 3599");
	ms_register(rig, rig->etr, BOTH, PROXY);
	assert_string_equal(ms_pushes(rig, rig->itr), "");
	sim_run(rig->sim, 2 * SECOND);
	assert_string_equal(ms_pushes(rig, rig->itr), "gap");
}

struct pace {
	unsigned type;
	size_t total, most; /* in any tenth of a second */
	size_t now;
	usec tenth;
};

static bool measure(void *ctx, struct sim_packet *packet)
{
	struct pace *pace = ctx;

	if (lisp_type(packet->data, packet->len) != pace->type)
		return true;
	if (packet->time / (100 * MSEC) != pace->tenth)
		pace->now = 0;
	pace->tenth = packet->time / (100 * MSEC);
	pace->total++;
	pace->now++;
	pace->most = MAX(pace->most, pace->now);
	return false;
}

static void test_a_thousand_routers_are_called_at_a_pace(void **state)
{
	struct ms_rig *rig = *state;
	struct pace pace = {LISP_EXTENSION};
	char *conf = NULL;
	size_t size;
	FILE *out = open_memstream(&conf, &size);

	for (unsigned i = 0; i < ROUTERS; i++)
		fprintf(out, "site s%u { key=k prefixes={10.%u.%u.0/24} rlocs={198.18.%u.%u} }\n",
		        i, i / 256, i % 256, i / 256, i % 256);
	fclose(out);
	rig->sim->tap = measure;
	rig->sim->tap_ctx = &pace;
	ms_restart(rig, conf, "");
	free(conf);
	sim_run(rig->sim, 800 * MSEC);
	/* Each gets a Restart and a Review notice. */
	assert_int_equal(pace.total, 2 * ROUTERS);
	assert_in_range(pace.most, 1, 2 * 200);
}

static void test_a_thousand_subscribers_get_the_all_clear_in_turn(void **state)
{
	struct ms_rig *rig = *state;
	struct pace pace = {LISP_MAP_REPLY};
	const uint64_t *resyncs;

	ms_restart(rig, LISTENER LYON(""), "");
	resyncs = &rig->server->env.counters.push_resyncs;
	for (unsigned i = 0; i < 2 * ROUTERS; i++) {
		struct map_subscribe message = ms_subscription(rig);

		message.itr_id = i / 2;
		message.immediate = i % 2;
		ms_subscribe(rig, rig->itr, message, i % 2 ? "" : "10.3.0.0/16");
	}
	rig->sim->tap = measure;
	rig->sim->tap_ctx = &pace;
	ms_register(rig, rig->etr, BOTH, PROXY);
	assert_true(SIM_UNTIL(rig->sim, *resyncs, 2 * SECOND));
	sim_run(rig->sim, 400 * MSEC);
	assert_in_range(pace.most, 1, 20);
	sim_run(rig->sim, 2 * SECOND);
	assert_in_range(*resyncs, 470, 490);
	sim_run(rig->sim, 3 * SECOND);
	assert_int_equal(*resyncs, ROUTERS);
}

static void test_a_notice_to_the_server_causes_nothing(void **state)
{
	struct ms_rig *rig = *state;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	sim_run(rig->sim, 4 * MINUTE);
	rig->notices_pass = true;
	site_notice_put(&w, &(struct site_notice){NOTICE_RESTART, 1}, &ms_key);
	sim_send(rig->etr, RIG_SERVER, w.data, w.len);
	sim_send(rig->etr, RIG_SERVER, w.data, w.len - 1);
	sim_run(rig->sim, MINUTE);
	assert_int_equal(rig->server->env.counters.notices_dropped, 2);
	assert_int_equal(rig->host->sent, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_notices_go_on_until_a_router_is_heard_or_the_timeout),
	        RIG_TEST(test_a_router_that_only_subscribes_gets_a_few_more_notices),
	        RIG_TEST(test_a_router_that_missed_every_notice_gets_one_when_the_loss_ends),
	        RIG_TEST(test_sites_that_time_out_in_silence_are_awaited_again),
	        RIG_TEST(test_a_session_that_stays_up_shows_that_we_are_not_cut_off),
	        RIG_TEST(test_a_reload_calls_only_the_sites_that_changed),
	        RIG_TEST(test_a_request_waits_for_its_site_but_not_for_long),
	        RIG_TEST(test_held_requests_are_bounded_and_each_is_answered_once),
	        RIG_TEST(test_a_site_without_single_rlocs_is_unknown_until_the_timeout),
	        RIG_TEST(test_a_server_with_nothing_to_wait_for_is_never_partial),
	        RIG_TEST(test_a_retrieval_waits_and_says_partial_until_the_all_clear),
	        RIG_TEST(test_over_udp_the_ack_says_partial_and_a_resync_follows),
	        RIG_TEST(test_a_thousand_routers_are_called_at_a_pace),
	        RIG_TEST(test_a_thousand_subscribers_get_the_all_clear_in_turn),
	        RIG_TEST(test_a_notice_to_the_server_causes_nothing),
	};

	return cmocka_run_group_tests_name("server start", tests, NULL, NULL);
}
