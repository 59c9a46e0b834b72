/* The ITR's side of draft-bulk-07, and the standing transaction. */
#include "tests/unit/support/sync_script.h"

#define HOUR (60 * MINUTE)
#define WHOLE "begin0 bulk0:10.2.0.0/24 end0"

static void standing_then_subscribed_then_bulk(void **state)
{
	SCRIPT(state);
	s->sim->split = 1;
	script_start(s, "AS1 AS2", "AS3");
	sim_run(s->sim, SECOND);
	assert_int_equal(peer->request_count, 3);
	assert_true(peer->requests[0].request.standing);
	assert_int_equal(peer->requests[0].request.id, SCRIPT_ITR_ID);
	assert_string_equal(peer->requests[0].filters, "");
	assert_string_equal(peer->requests[1].filters, "AS1 AS2");
	assert_string_equal(peer->requests[2].filters, "AS3");
	assert_told(s, "begin0 sub0:10.2.0.0/24 bulk0:10.2.0.0/24 end0");
	script_reply(peer, SCRIPT_ITR_ID, true, "10.2.1.0/24");
	sim_run(s->sim, HOUR);
	assert_told(s, "sub0:10.2.1.0/24");
	assert_int_equal(s->itr->dialled, 1);
}

static void replies_interleave_and_m_holds_the_end(void **state)
{
	SCRIPT(state);
	peer->mute = true;
	script_start(s, "AS1", "");

	uint32_t id = last_request(peer)->request.id;

	script_reply(peer, id, true, "10.2.1.0/24");
	script_reply(peer, SCRIPT_ITR_ID, true, "10.2.2.0/24");
	sim_run(s->sim, SECOND);
	assert_told(s, "begin0 sub0:10.2.1.0/24 sub0:10.2.2.0/24");
	script_reply(peer, id, false, "10.2.3.0/24");
	sim_run(s->sim, SECOND);
	assert_told(s, "sub0:10.2.3.0/24 end0");
}

static void a_reply_without_a_request_is_dropped(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1", "");
	script_told(s);
	script_reply(peer, last_request(peer)->request.id, false, "10.2.1.0/24");
	script_reply(peer, 5, true, "10.2.1.0/24");
	sim_run(s->sim, SECOND);
	assert_told(s, "");
	assert_int_equal(s->counters.feed_forged, 2);
	assert_int_equal(s->counters.feed_breaks, 0);
}

static void bulk_alone_closes_and_returns_at_half_the_ttl(void **state)
{
	SCRIPT(state);
	peer->ttl = 10;
	script_start(s, "", "AS1");
	assert_told(s, WHOLE);
	assert_int_equal(sim_stream_count(s->itr), 0);
	sim_run(s->sim, 299 * SECOND);
	assert_told(s, "");
	sim_run(s->sim, SECOND);
	assert_told(s, WHOLE);
}

static void a_lost_cache_is_retrieved_under_a_new_id(void **state)
{
	SCRIPT(state);
	for (size_t i = 0; i < 5; i++) {
		sync_restart(s->sync);
		script_start(s, "", "AS1");
		assert_told(s, WHOLE);
		for (size_t k = 0; k < i; k++)
			assert_int_not_equal(peer->requests[i].request.id,
			                     peer->requests[k].request.id);
	}
}

static void the_port_can_differ(void **state)
{
	SCRIPT(state);
	s->conf.bulk_port = peer->host->port = 5000;
	script_start(s, "", "AS1");
	assert_told(s, WHOLE);
}

static void after_a_break_it_is_back_within_a_second(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1", "");
	for (size_t i = 0; i < 10; i++) {
		script_told(s);
		sim_break(peer->host);
		sim_run(s->sim, SECOND);
		assert_int_equal(peer->subscribe_count, i + 2);
		assert_string_equal(last_subscribe(peer)->filters, "null AS1");
		assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	}
}

static void connecting_backs_off(void **state)
{
	SCRIPT(state);
	sim_listen(peer->host, NULL, NULL);
	script_start(s, "", "AS1");
	sim_run(s->sim, 10 * MINUTE);
	assert_in_range(s->itr->dialled, 25, 35);
	sim_listen(peer->host, script_accept, peer);
	sim_run(s->sim, 31 * SECOND);
	assert_told(s, WHOLE);
}

static void a_stalled_retrieval_times_out(void **state)
{
	SCRIPT(state);
	peer->mute = true;
	script_start(s, "", "AS1");
	sim_run(s->sim, 20 * SECOND);
	script_reply(peer, last_request(peer)->request.id, true, "10.9.0.0/24");
	peer->mute = false;
	sim_run(s->sim, 29 * SECOND);
	assert_told(s, "begin0 bulk0:10.9.0.0/24");
	sim_run(s->sim, 2 * SECOND);
	assert_told(s, WHOLE);
}

static void a_malformed_stream_is_ended(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1", "");
	script_told(s);
	stream_write(peer->stream, (const uint8_t *)"HTTP/1.1 400 Bad Request\r\n", 26);
	sim_run(s->sim, SECOND);
	assert_int_equal(s->counters.feed_breaks, 1);
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
}

static void an_ended_standing_transaction_is_a_break(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1", "");
	script_reply(peer, SCRIPT_ITR_ID, false, "");
	sim_run(s->sim, SECOND);
	assert_int_equal(s->itr->dialled, 2);
	assert_string_equal(script_state(s, "subscription"), "tcp");
}

static void input_is_taken_in_slices(void **state)
{
	SCRIPT(state);
	char prefixes[200 * 16], *end = prefixes;
	size_t most = 0;

	for (int i = 0; i < 200; i++)
		end += sprintf(end, "10.2.%d.0/24 ", i);
	s->sim->window = 400000;
	script_start(s, "AS1", "");
	s->records = 0;
	for (int i = 0; i < 50; i++)
		script_reply(peer, SCRIPT_ITR_ID, true, prefixes);
	sim_run(s->sim, s->sim->delay - 1);
	s->sim->clock.fake_now += 2;
	for (int turn = 0; turn < 100; turn++) {
		size_t before = s->records;

		clock_run(&s->sim->clock);
		s->sim->clock.fake_now++;
		most = MAX(most, s->records - before);
	}
	assert_int_equal(s->records, 50 * 200);
	assert_in_range(most, 1, 1024 + 255);
}

static void prohibited_is_never_asked_again(void **state)
{
	SCRIPT(state);
	peer->bulk_result = BULK_PROHIBITED;
	script_start(s, "", "AS1");
	sync_restart(s->sync);
	script_start(s, "", "AS1 AS2");
	sim_run(s->sim, 48 * HOUR);
	assert_int_equal(s->itr->dialled, 1);
	assert_int_equal(peer->request_count, 1);
	assert_string_equal(script_state(s, "retrieval"), "refused");
}

static void a_prohibited_standing_request_falls_back_to_udp(void **state)
{
	SCRIPT(state);
	peer->standing_result = BULK_PROHIBITED;
	script_start(s, "AS1", "");
	sim_run(s->sim, 4 * SECOND);
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	sim_run(s->sim, HOUR);
	assert_int_equal(peer->request_count, 2);
	assert_string_equal(script_state(s, "subscription"), "udp");
}

static void a_standing_request_needs_no_answer(void **state)
{
	SCRIPT(state);
	peer->tacit = true;
	script_start(s, "AS1", "");
	sim_run(s->sim, 200 * MSEC);
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	sim_run(s->sim, HOUR);
	script_reply(peer, SCRIPT_ITR_ID, true, "10.2.1.0/24");
	sim_run(s->sim, SECOND);
	assert_told(s, "sub0:10.2.1.0/24");
	assert_int_equal(s->itr->dialled, 1);
}

static void a_late_refusal_of_the_standing_request_counts(void **state)
{
	SCRIPT(state);
	s->sim->delay = 150 * MSEC;
	peer->standing_result = BULK_LIMIT;
	script_start(s, "AS1", "");
	sim_run(s->sim, 59 * SECOND);
	assert_non_null(strstr(script_told(s), "begin0 sub0:10.2.0.0/24 end0"));
	assert_string_equal(script_state(s, "subscription"), "udp");
	assert_int_equal(s->itr->dialled, 1);
}

static void a_connection_that_never_answers_gives_way_to_udp(void **state)
{
	SCRIPT(state);
	peer->tacit = peer->mute = true;
	script_start(s, "AS1", "");
	sim_run(s->sim, 35 * SECOND);
	assert_non_null(strstr(script_told(s), "sub0:10.2.0.0/24"));
}

static void an_unknown_lcaf_costs_only_its_record(void **state)
{
	SCRIPT(state);
	/* An unknown EID; 10.2.1.0/24 with an unknown locator; and 10.2.2.0/24. */
	static const char reply[] = "\xf4\x01\xc0\x30\0\0\0\x4d"
	                            "\0\0\0\x0a\0\x18\0\0\0\0"
	                            "\x40\x03\0\0\x0c\0\0\x02\0\0"
	                            "\0\0\0\x0a\x01\x18\0\0\0\0\0\x01\x0a\x02\x01\0"
	                            "\x01\x64\xff\0\0\x01\x40\x03\0\0\x0a\0\0\x02\0\0"
	                            "\0\0\0\x0a\0\x18\0\0\0\0\0\x01\x0a\x02\x02\0";
	struct reader r = reader_of((const uint8_t *)reply, sizeof(reply) - 1);
	struct bulk_reply parsed;
	struct record record = {0};

	assert_true(bulk_reply_parse(&r, &parsed) && records_next(&parsed.records, &record));
	assert_true(record_is_hint(&record));
	script_start(s, "AS1", "");
	script_told(s);
	s->sim->split = 1;
	stream_write(peer->stream, r.data, r.len);
	sim_run(s->sim, SECOND);
	assert_told(s, "sub0:10.2.1.0/24 sub0:10.2.2.0/24");
}

static void waits_after(struct script *s, unsigned result, usec wait)
{
	struct script_peer *peer = &s->peers[0];

	peer->bulk_result = result;
	script_start(s, "", "AS1");
	peer->bulk_result = BULK_SUCCESS;
	sync_restart(s->sync);
	sim_run(s->sim, wait - 100 * MSEC);
	assert_int_equal(peer->request_count, 1);
	assert_null(strstr(script_told(s), "end"));
	sim_run(s->sim, 100 * MSEC);
	assert_told(s, "bulk0:10.2.0.0/24 end0");
}

static void limit_waits_60_s(void **state)
{
	waits_after(*state, BULK_LIMIT, 60 * SECOND);
}

static void out_of_resources_waits_300_s(void **state)
{
	waits_after(*state, BULK_OUT_OF_RESOURCES, 300 * SECOND);
}

static void the_waits_can_be_configured(void **state)
{
	SCRIPT(state);
	s->conf.bulk_limit_wait_s = 7;
	waits_after(s, BULK_LIMIT, 7 * SECOND);
}

static void a_limited_standing_request_uses_udp_meanwhile(void **state)
{
	SCRIPT(state);
	peer->standing_result = BULK_LIMIT;
	script_start(s, "AS1", "");
	peer->standing_result = BULK_SUCCESS;
	sim_run(s->sim, 59 * SECOND);
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	assert_int_equal(peer->request_count, 1);
	sim_run(s->sim, SECOND);
	assert_string_equal(script_state(s, "subscription"), "tcp");
}

static void refuse_once(struct script *s, unsigned code)
{
	s->peers[0].bulk_refuse = "AS2";
	s->peers[0].bulk_code = code;
	script_start(s, "", "10.2.0.0/16 AS1 AS2");
	s->peers[0].bulk_refuse = NULL;
}

static void a_bad_filter_is_never_requested_again(void **state)
{
	SCRIPT(state);
	refuse_once(s, BULK_FILTER_BAD);
	assert_told(s, WHOLE);
	sim_run(s->sim, 13 * HOUR);
	assert_string_equal(last_request(peer)->filters, "10.2.0.0/16 AS1");
}

static void an_unsupported_format_is_never_used_again(void **state)
{
	SCRIPT(state);
	refuse_once(s, BULK_FILTER_UNSUPPORTED);
	assert_told(s, WHOLE);
	script_start(s, "", "10.2.0.0/16 AS1 AS2 AS3");
	assert_string_equal(last_request(peer)->filters, "10.2.0.0/16");
	assert_told(s, WHOLE);
}

static void filters_past_the_maximum_go_in_another_request(void **state)
{
	SCRIPT(state);
	peer->bulk_filters_max = 2;
	peer->table = "";
	script_start(s, "", "AS1 AS2 AS3 AS4 AS5");
	assert_int_equal(peer->request_count, 3);
	assert_string_equal(peer->requests[1].filters, "AS3 AS4 AS5");
	assert_string_equal(peer->requests[2].filters, "AS5");
	assert_told(s, "begin0 end0");
}

static void a_maximum_of_none_does_not_spin(void **state)
{
	SCRIPT(state);
	peer->bulk_refuse = "AS1";
	peer->bulk_code = BULK_FILTER_MAX;
	script_start(s, "", "AS1");
	sim_run(s->sim, 59 * SECOND);
	assert_int_equal(peer->request_count, 1);
}

static void a_locally_refused_filter_waits_60_s(void **state)
{
	SCRIPT(state);
	refuse_once(s, BULK_FILTER_LOCAL);
	sim_run(s->sim, 59900 * MSEC);
	assert_int_equal(peer->request_count, 1);
	assert_told(s, "begin0 bulk0:10.2.0.0/24");
	sim_run(s->sim, 100 * MSEC);
	assert_string_equal(last_request(peer)->filters, "AS2");
	assert_told(s, "bulk0:10.2.0.0/24 end0");
}

static void bulk_does_not_wait_for_a_deaf_subscription(void **state)
{
	SCRIPT(state);
	peer->deaf = true;
	script_start(s, "AS1", "AS2");
	sim_run(s->sim, 10 * MINUTE);
	assert_told(s, "begin0 bulk0:10.2.0.0/24");
	assert_int_equal(peer->request_count, 1);
}

static void stragglers_hold_back_a_subscription_for_2_minutes(void **state)
{
	SCRIPT(state);
	sim_listen(peer->host, NULL, NULL);
	script_start(s, "AS1", "AS2");
	sim_run(s->sim, 119 * SECOND);
	assert_told(s, "begin0 sub0:10.2.0.0/24");
	sim_run(s->sim, SECOND);
	assert_told(s, "end0");
	assert_string_equal(script_state(s, "retrieval"), "waiting");
}

static void a_filter_that_is_always_postponed_is_a_straggler(void **state)
{
	SCRIPT(state);
	peer->table = "";
	peer->bulk_refuse = "AS2";
	peer->bulk_code = BULK_FILTER_LOCAL;
	script_start(s, "AS1 AS2", "");
	sim_run(s->sim, 10 * MINUTE);
	assert_told(s, "begin0 end0");
	assert_int_equal(peer->request_count, 12);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        SCRIPT_TEST(standing_then_subscribed_then_bulk),
	        SCRIPT_TEST(replies_interleave_and_m_holds_the_end),
	        SCRIPT_TEST(a_reply_without_a_request_is_dropped),
	        SCRIPT_TEST(bulk_alone_closes_and_returns_at_half_the_ttl),
	        SCRIPT_TEST(a_lost_cache_is_retrieved_under_a_new_id),
	        SCRIPT_TEST(the_port_can_differ),
	        SCRIPT_TEST(after_a_break_it_is_back_within_a_second),
	        SCRIPT_TEST(connecting_backs_off),
	        SCRIPT_TEST(a_stalled_retrieval_times_out),
	        SCRIPT_TEST(a_malformed_stream_is_ended),
	        SCRIPT_TEST(an_ended_standing_transaction_is_a_break),
	        SCRIPT_TEST(input_is_taken_in_slices),
	        SCRIPT_TEST(prohibited_is_never_asked_again),
	        SCRIPT_TEST(a_prohibited_standing_request_falls_back_to_udp),
	        SCRIPT_TEST(a_standing_request_needs_no_answer),
	        SCRIPT_TEST(a_late_refusal_of_the_standing_request_counts),
	        SCRIPT_TEST(a_connection_that_never_answers_gives_way_to_udp),
	        SCRIPT_TEST(an_unknown_lcaf_costs_only_its_record),
	        SCRIPT_TEST(limit_waits_60_s),
	        SCRIPT_TEST(out_of_resources_waits_300_s),
	        SCRIPT_TEST(the_waits_can_be_configured),
	        SCRIPT_TEST(a_limited_standing_request_uses_udp_meanwhile),
	        SCRIPT_TEST(a_bad_filter_is_never_requested_again),
	        SCRIPT_TEST(an_unsupported_format_is_never_used_again),
	        SCRIPT_TEST(filters_past_the_maximum_go_in_another_request),
	        SCRIPT_TEST(a_maximum_of_none_does_not_spin),
	        SCRIPT_TEST(a_locally_refused_filter_waits_60_s),
	        SCRIPT_TEST(bulk_does_not_wait_for_a_deaf_subscription),
	        SCRIPT_TEST(stragglers_hold_back_a_subscription_for_2_minutes),
	        SCRIPT_TEST(a_filter_that_is_always_postponed_is_a_straggler),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
