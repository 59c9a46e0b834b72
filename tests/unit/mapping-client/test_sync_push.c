/* Pushes over UDP, where there is no standing transaction. */
#include "tests/unit/support/sync_script.h"
#include "wire/reply.h"

#define WHOLE "begin0 sub0:10.2.0.0/24 end0"

static void start_over_udp(struct script *s)
{
	script_start(s, "10.2.0.0/16", "");
	sim_run(s->sim, 4 * SECOND);
	assert_true(last_subscribe(&s->peers[0])->subscribe.immediate);
	assert_told(s, WHOLE);
	assert_string_equal(script_state(s, "subscription"), "udp");
}

static void without_b_it_asks_with_i(void **state)
{
	SCRIPT(state);
	peer->no_bulk = true;
	start_over_udp(s);
	script_push(peer, "10.2.1.0/24", 10);
	script_push(peer, "10.2.0.0/24", 0);
	sim_run(s->sim, MINUTE);
	assert_told(s, "sub0:10.2.1.0/24 gone0:10.2.0.0/24");
	assert_int_equal(s->itr->dialled, 0);
}

static void bulk_can_be_disabled(void **state)
{
	SCRIPT(state);
	s->conf.bulk_enable = false;
	start_over_udp(s);
	assert_false(peer->subscribes[0].subscribe.bulk);
	assert_int_equal(s->itr->dialled, 0);
}

static void a_lost_cache_is_asked_for_with_i(void **state)
{
	SCRIPT(state);
	peer->no_bulk = true;
	start_over_udp(s);
	sync_restart(s->sync);
	start_over_udp(s);
	assert_int_equal(peer->subscribe_count, 4);
}

static void it_returns_to_tcp_when_it_can(void **state)
{
	SCRIPT(state);
	sim_listen(peer->host, NULL, NULL);
	start_over_udp(s);
	sim_listen(peer->host, script_accept, peer);
	sim_run(s->sim, 30 * SECOND);
	assert_told(s, WHOLE);
	assert_string_equal(script_state(s, "subscription"), "tcp");
}

static void a_connection_that_hangs_gives_way_to_udp(void **state)
{
	SCRIPT(state);
	struct tcp_auth auth = {TCP_AUTH_MD5, 1, {{.secret = {1, "k"}}}};

	peer->host->auth = &auth;
	script_start(s, "10.2.0.0/16", "");
	sim_run(s->sim, 9 * SECOND);
	assert_told(s, WHOLE);
	s->conf.tcp.auth = auth;
	script_start(s, "10.2.0.0/16", "");
	assert_string_equal(script_state(s, "subscription"), "tcp");
}

static void a_gap_fetches_everything_again(void **state)
{
	SCRIPT(state);
	peer->no_bulk = true;
	start_over_udp(s);
	peer->counter++;
	script_push(peer, "10.2.1.0/24", 10);
	sim_run(s->sim, 4 * SECOND);
	assert_told(s, "sub0:10.2.1.0/24 " WHOLE);
}

static void settles_with(struct script *s, uint64_t first, uint64_t skip)
{
	struct script_peer *peer = &s->peers[0];

	peer->no_bulk = true;
	peer->counter = first;
	peer->skip = skip;
	script_start(s, "10.2.0.0/16", "");
	sim_run(s->sim, 5 * SECOND);
	assert_non_null(strstr(script_told(s), WHOLE));
	peer->skip = 1000;
	script_push(peer, "10.2.1.0/24", 10);
	sim_run(s->sim, MINUTE);
	assert_told(s, "sub0:10.2.1.0/24");
}

static void counters_need_only_increase(void **state)
{
	settles_with(*state, 0, 9);
}

static void the_counter_may_be_a_clock(void **state)
{
	settles_with(*state, 1800000000000, 0);
}

static bool drop_first_push(void *ctx, struct sim_packet *packet)
{
	struct sim *sim = ctx;

	if (lisp_type(packet->data, packet->len) != LISP_MAP_REPLY)
		return true;
	sim->tap = NULL;
	return false;
}

static void a_cycle_with_a_gap_does_not_end(void **state)
{
	SCRIPT(state);
	peer->no_bulk = true;
	peer->table = "10.2.0.0/24 10.2.1.0/24";
	s->sim->tap = drop_first_push;
	s->sim->tap_ctx = s->sim;
	script_start(s, "10.2.0.0/16", "");
	sim_run(s->sim, MINUTE);
	assert_told(s, "begin0 sub0:10.2.1.0/24 begin0 sub0:10.2.0.0/24 sub0:10.2.1.0/24 end0");
}

static void a_cycle_ends_only_in_silence(void **state)
{
	SCRIPT(state);
	peer->no_bulk = true;
	script_start(s, "10.2.0.0/16", "");
	for (int i = 0; i < 5; i++) {
		sim_run(s->sim, 2 * SECOND);
		script_push(peer, "10.2.1.0/24", 10);
	}
	assert_null(strstr(script_told(s), "end"));
	sim_run(s->sim, 4 * SECOND);
	assert_told(s, "sub0:10.2.1.0/24 end0");
}

static void a_refused_cycle_does_not_end(void **state)
{
	SCRIPT(state);
	peer->no_bulk = peer->no_immediate = true;
	script_start(s, "10.2.0.0/16", "");
	sim_run(s->sim, MINUTE);
	assert_told(s, "begin0");
}

static void a_renewal_mends_a_restarted_peer(void **state)
{
	SCRIPT(state);
	peer->no_bulk = true;
	s->conf.subscribe_s = 86400;
	start_over_udp(s);
	peer->counter = 0;
	sim_run(s->sim, 5 * MINUTE);
	assert_told(s, WHOLE);
}

static void send_and_run(struct script_peer *from, const uint8_t *data, size_t len)
{
	sim_send(from->host, SCRIPT_ITR, data, len);
	sim_run(from->host->sim, 2 * MSEC);
}

static void a_forged_or_replayed_push_changes_nothing(void **state)
{
	SCRIPT(state);
	uint8_t data[LISP_DATAGRAM_MAX];

	peer->no_bulk = true;
	start_over_udp(s);

	size_t len = script_push_bytes(peer, "10.2.1.0/24", 10, data);

	for (size_t bit = 0; bit < 8 * len; bit++) {
		data[bit / 8] ^= (uint8_t)(1 << bit % 8);
		send_and_run(peer, data, len);
		data[bit / 8] ^= (uint8_t)(1 << bit % 8);
	}
	send_and_run(peer, data, len - SEAL_SIZE);
	send_and_run(&s->peers[1], data, len);
	assert_told(s, "");
	assert_int_equal(s->counters.feed_forged + s->untaken, 8 * len + 2);

	send_and_run(peer, data, len);
	send_and_run(peer, data, len);
	assert_told(s, "sub0:10.2.1.0/24");
	assert_int_equal(peer->subscribe_count, 2);
}

static void a_push_from_before_the_last_ack_is_dropped(void **state)
{
	SCRIPT(state);
	uint8_t data[LISP_DATAGRAM_MAX];

	peer->no_bulk = true;
	start_over_udp(s);
	peer->counter = 1000;

	size_t len = script_push_bytes(peer, "10.2.1.0/24", 10, data);

	peer->table = "";
	sync_restart(s->sync);
	sim_run(s->sim, 4 * SECOND);
	send_and_run(peer, data, len);
	assert_told(s, "begin0 end0");
	assert_int_equal(s->counters.feed_forged, 1);
}

static void udp_is_ignored_beside_the_standing_transaction(void **state)
{
	SCRIPT(state);
	script_start(s, "10.2.0.0/16", "");
	script_push(peer, "10.2.1.0/24", 10);
	sim_run(s->sim, MINUTE);
	assert_told(s, WHOLE);
}

static void an_ordinary_reply_is_not_taken(void **state)
{
	SCRIPT(state);
	uint8_t data[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(data);

	script_start(s, "10.2.0.0/16", "");
	map_reply_begin(&w, 5, false);
	send_and_run(peer, data, w.len);
	assert_int_equal(s->untaken, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        SCRIPT_TEST(without_b_it_asks_with_i),
	        SCRIPT_TEST(bulk_can_be_disabled),
	        SCRIPT_TEST(a_lost_cache_is_asked_for_with_i),
	        SCRIPT_TEST(it_returns_to_tcp_when_it_can),
	        SCRIPT_TEST(a_connection_that_hangs_gives_way_to_udp),
	        SCRIPT_TEST(a_gap_fetches_everything_again),
	        SCRIPT_TEST(counters_need_only_increase),
	        SCRIPT_TEST(the_counter_may_be_a_clock),
	        SCRIPT_TEST(a_cycle_with_a_gap_does_not_end),
	        SCRIPT_TEST(a_cycle_ends_only_in_silence),
	        SCRIPT_TEST(a_refused_cycle_does_not_end),
	        SCRIPT_TEST(a_renewal_mends_a_restarted_peer),
	        SCRIPT_TEST(a_forged_or_replayed_push_changes_nothing),
	        SCRIPT_TEST(a_push_from_before_the_last_ack_is_dropped),
	        SCRIPT_TEST(udp_is_ignored_beside_the_standing_transaction),
	        SCRIPT_TEST(an_ordinary_reply_is_not_taken),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
