/* The ITR's side of draft-subscribe-05. */
#include "tests/unit/support/sync_script.h"

#define HOUR (60 * MINUTE)

static size_t subscribes_with(const struct script_peer *peer, const char *filter)
{
	size_t count = 0;

	for (size_t i = 0; i < peer->subscribe_count; i++)
		count += strstr(peer->subscribes[i].filters, filter) != NULL;
	return count;
}

static void without_filters_it_only_joins(void **state)
{
	SCRIPT(state);
	script_start(s, "", "");
	sim_run(s->sim, HOUR);
	assert_int_equal(s->itr->sent, 1);
	assert_int_equal(s->itr->dialled, 0);
	assert_told(s, "");
	assert_string_equal(script_state(s, "subscription"), "none");
}

static void joins_with_the_null_filter_and_u_and_b(void **state)
{
	SCRIPT(state);
	script_start(s, "10.2.0.0/16 lyon.example AS64502", "");

	const struct map_subscribe *sent = &peer->subscribes[0].subscribe;

	assert_int_equal(peer->subscribe_count, 1);
	assert_string_equal(peer->subscribes[0].filters, "null 10.2.0.0/16 lyon.example AS64502");
	assert_true(sent->unsolicited && sent->bulk && !sent->ack && !sent->immediate);
	assert_int_equal(sent->itr_id, SCRIPT_ITR_ID);
	assert_int_equal(clock_wall(&s->sim->clock) - (usec)sent->auth.nonce,
	                 script_now(s) - (peer->subscribes[0].time - MSEC));
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	assert_string_equal(script_state(s, "subscription"), "tcp");
	assert_string_equal(script_state(s, "retrieval"), "done");
}

static void many_filters_take_several_datagrams(void **state)
{
	SCRIPT(state);
	char filters[FILTERS_MAX * 20], *end = filters;
	size_t count = 0;

	for (int i = 0; i < FILTERS_MAX; i++)
		end += sprintf(end, "10.%d.0.0/16 ", i);
	peer->mute = true;
	script_start(s, filters, "");
	assert_true(peer->subscribe_count > 1);
	for (size_t i = 0; i < peer->subscribe_count; i++) {
		count += peer->subscribes[i].count;
		assert_true(!i || peer->subscribes[i].subscribe.auth.nonce >
		                          peer->subscribes[i - 1].subscribe.auth.nonce);
	}
	assert_int_equal(count, FILTERS_MAX + 1);
	assert_int_equal(subscribes_with(peer, "null"), 1);
	assert_int_equal(last_request(peer)->count, FILTERS_MAX);
}

static void renews_before_the_peers_expiry(void **state)
{
	SCRIPT(state);
	peer->expiry_max = 40;
	script_start(s, "10.2.0.0/16", "");
	assert_int_equal(s->lease[0], peer->subscribes[0].time - MSEC + 40 * SECOND);
	script_told(s);
	for (int i = 0; i < 600; i++) {
		sim_run(s->sim, SECOND);
		assert_in_range(s->lease[0] - script_now(s), 19 * SECOND, 40 * SECOND);
	}
	assert_in_range(peer->subscribe_count, 30, 41);
	assert_string_equal(last_subscribe(peer)->filters, "10.2.0.0/16");
	assert_told(s, "");
}

static void a_lapsed_lease_starts_over(void **state)
{
	SCRIPT(state);
	peer->expiry_max = 40;
	script_start(s, "10.2.0.0/16", "");
	script_told(s);
	peer->deaf = true;
	sim_run(s->sim, 40 * SECOND);
	assert_int_equal(s->lease[0], 0);
	assert_string_equal(script_state(s, "subscription"), "unanswered");
	peer->deaf = false;
	sim_run(s->sim, 10 * SECOND);
	assert_string_equal(last_subscribe(peer)->filters, "null 10.2.0.0/16");
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
}

static void retries_back_off(void **state)
{
	SCRIPT(state);
	peer->deaf = true;
	script_start(s, "10.2.0.0/16", "");
	sim_run(s->sim, 10 * MINUTE);
	assert_int_equal(peer->subscribes[0].subscribe.auth.nonce,
	                 peer->subscribes[1].subscribe.auth.nonce);
	assert_in_range(peer->subscribe_count, 75, 104);
	assert_told(s, "");
}

static void a_wider_echo_installs_the_filter(void **state)
{
	SCRIPT(state);
	peer->echo = "10.0.0.0/8";
	script_start(s, "10.2.0.0/16", "");
	assert_int_equal(s->counters.feed_refusals, 0);
	assert_string_equal(last_request(peer)->filters, "10.2.0.0/16");
}

static void after_limit_no_new_filter_until_one_is_removed(void **state)
{
	SCRIPT(state);
	peer->refuse = "AS2";
	peer->result = SUBSCRIBE_PARTIAL_LIMIT;
	script_start(s, "AS1 AS2 AS3", "");
	assert_string_equal(last_request(peer)->filters, "AS1 AS3");
	assert_string_equal(script_state(s, "subscription"), "partial");
	script_start(s, "AS1 AS2 AS3 AS4", "");
	sim_run(s->sim, HOUR);
	assert_int_equal(subscribes_with(peer, "AS2"), 1);
	assert_int_equal(subscribes_with(peer, "AS4"), 0);
	assert_string_equal(last_subscribe(peer)->filters, "AS1 AS3");
	peer->refuse = NULL;
	script_start(s, "AS1 AS2 AS4", "");
	assert_string_equal(last_subscribe(peer)->filters, "AS1 AS2 AS4");
}

static void refused_for_good(struct script *s, unsigned result)
{
	struct script_peer *peer = &s->peers[0];

	peer->refuse = "AS2";
	peer->result = result;
	script_start(s, "AS1 AS2", "");
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	sim_run(s->sim, HOUR);
	sync_restart(s->sync);
	script_start(s, "AS1 AS2 AS3", "");
	sim_break(s->itr);
	sim_run(s->sim, HOUR);
	assert_int_equal(subscribes_with(peer, "AS2"), 1);
	assert_string_equal(last_subscribe(peer)->filters, "AS1 AS3");
	assert_int_equal(s->counters.feed_refusals, 1);
}

static void a_bad_filter_is_never_sent_again(void **state)
{
	refused_for_good(*state, SUBSCRIBE_PARTIAL_BAD);
}

static void a_prohibited_filter_is_never_sent_again(void **state)
{
	refused_for_good(*state, SUBSCRIBE_PROHIBITED);
}

static void with_all_prohibited_bulk_still_comes(void **state)
{
	SCRIPT(state);
	peer->refuse = "*";
	peer->result = SUBSCRIBE_PROHIBITED;
	script_start(s, "AS1", "AS2");
	sim_run(s->sim, HOUR);
	assert_int_equal(peer->subscribe_count, 1);
	assert_int_equal(s->lease[0], 0);
	assert_told(s, "begin0 bulk0:10.2.0.0/24 end0");
	assert_string_equal(script_state(s, "subscription"), "refused");
}

static void a_local_refusal_waits_60_s(void **state)
{
	SCRIPT(state);
	peer->refuse = "AS2";
	peer->result = SUBSCRIBE_PARTIAL_LOCAL;
	script_start(s, "AS1 AS2", "");
	peer->refuse = NULL;
	sync_restart(s->sync);
	sim_run(s->sim, 59900 * MSEC);
	assert_int_equal(subscribes_with(peer, "AS2"), 1);
	sim_run(s->sim, 100 * MSEC);
	assert_string_equal(last_subscribe(peer)->filters, "AS2");
	assert_string_equal(last_request(peer)->filters, "AS1 AS2");
}

static void a_removed_filter_is_deleted_with_expiry_0(void **state)
{
	SCRIPT(state);
	script_start(s, "10.0.0.0/8 10.2.0.0/16", "");
	script_told(s);
	script_start(s, "10.2.0.0/16", "");
	assert_int_equal(peer->subscribe_count, 3);
	assert_string_equal(peer->subscribes[1].filters, "10.0.0.0/8");
	assert_int_equal(peer->subscribes[1].subscribe.expiry, 0);
	assert_string_equal(peer->subscribes[2].filters, "10.2.0.0/16");
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	script_start(s, "", "");
	assert_told(s, "begin0 end0");
	assert_int_equal(s->lease[0], 0);
	assert_int_equal(sim_stream_count(s->itr), 0);
}

static void the_same_configuration_disturbs_nothing(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1 AS2", "AS3");
	script_told(s);
	script_start(s, "AS2 AS1 AS1", "AS3");
	assert_told(s, "");
	assert_int_equal(s->itr->sent, 1);
	assert_int_equal(s->itr->dialled, 1);
}

static void another_peer_takes_over(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1", "");
	script_told(s);
	strcpy(s->conf.host, "192.0.2.2");
	s->peers[1].table = "10.3.0.0/24";
	script_start(s, "AS1", "");
	assert_int_equal(last_subscribe(peer)->count + last_subscribe(peer)->subscribe.expiry, 0);
	assert_told(s, "begin0 sub0:10.3.0.0/24 end0");
}

static void unsubscribing_deletes_all(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1", "");
	sync_unsubscribe(s->sync);
	sim_run(s->sim, HOUR);
	assert_int_equal(peer->subscribe_count, 2);
	assert_int_equal(last_subscribe(peer)->count, 0);
	assert_false(last_subscribe(peer)->subscribe.immediate);
	assert_int_equal(sim_stream_count(s->itr), 0);
}

static void send_ack(struct sim_host *from, struct map_subscribe ack, const struct secret *key)
{
	uint8_t data[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(data);

	map_subscribe_put(&w, &ack, &(struct filter_bytes){3, "AS1"}, 1, key);
	sim_send(from, SCRIPT_ITR, data, w.len);
	sim_run(from->sim, 10 * MSEC);
}

static void only_the_awaited_ack_counts(void **state)
{
	SCRIPT(state);
	peer->deaf = true;
	script_start(s, "AS1", "");

	struct map_subscribe good = peer->subscribes[0].subscribe, bad[4];

	good.ack = true;
	bad[0] = bad[1] = bad[2] = bad[3] = good;
	bad[0].ack = false;
	bad[1].auth.nonce--;
	bad[2].itr_id++;
	bad[3].auth.algorithm = AUTH_NONE;
	for (size_t i = 0; i < ARRAY_LEN(bad); i++)
		send_ack(peer->host, bad[i], &peer->key);
	send_ack(peer->host, good, &(struct secret){5, "wrong"});
	send_ack(s->peers[1].host, good, &peer->key);
	assert_int_equal(s->counters.feed_forged, 5);
	assert_int_equal(s->untaken, 1);
	assert_int_equal(s->lease[0], 0);

	send_ack(peer->host, good, &peer->key);
	assert_int_equal(s->lease[0] - peer->subscribes[0].time, 600 * SECOND - MSEC);
	send_ack(peer->host, good, &peer->key);
	assert_int_equal(s->counters.subscribe_acks, 1);
	assert_int_equal(s->itr->sent, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        SCRIPT_TEST(without_filters_it_only_joins),
	        SCRIPT_TEST(joins_with_the_null_filter_and_u_and_b),
	        SCRIPT_TEST(many_filters_take_several_datagrams),
	        SCRIPT_TEST(renews_before_the_peers_expiry),
	        SCRIPT_TEST(a_lapsed_lease_starts_over),
	        SCRIPT_TEST(retries_back_off),
	        SCRIPT_TEST(a_wider_echo_installs_the_filter),
	        SCRIPT_TEST(after_limit_no_new_filter_until_one_is_removed),
	        SCRIPT_TEST(a_bad_filter_is_never_sent_again),
	        SCRIPT_TEST(a_prohibited_filter_is_never_sent_again),
	        SCRIPT_TEST(with_all_prohibited_bulk_still_comes),
	        SCRIPT_TEST(a_local_refusal_waits_60_s),
	        SCRIPT_TEST(a_removed_filter_is_deleted_with_expiry_0),
	        SCRIPT_TEST(the_same_configuration_disturbs_nothing),
	        SCRIPT_TEST(another_peer_takes_over),
	        SCRIPT_TEST(unsubscribing_deletes_all),
	        SCRIPT_TEST(only_the_awaited_ack_counts),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
