#include "tests/unit/support/sync_script.h"

static const char *const addresses[SCRIPT_PEERS] = {"192.0.2.1", "192.0.2.2", "192.0.2.3",
                                                    "192.0.2.4", "192.0.2.5", "192.0.2.6"};

/* The index of the peer that gets requests for it. */
static int resolver_for(const struct script *s, const char *eid)
{
	struct prefix prefix = sim_prefix(eid ? eid : "::");

	return sync_resolver_for(s->sync, eid ? &prefix : NULL).bytes[3] - 1;
}

static void all_moves_to_the_target(void **state)
{
	SCRIPT(state);
	peer->redirect = addresses[1];
	script_start(s, "AS1", "AS2");
	sim_run(s->sim, 60 * MINUTE);
	assert_int_equal(peer->subscribe_count + peer->request_count, 1);
	assert_string_equal(s->peers[1].subscribes[0].filters, "null AS1");
	assert_told(s, "begin0 sub0:10.2.0.0/24 bulk0:10.2.0.0/24 end0");
	assert_int_equal(resolver_for(s, "10.2.0.1"), 1);
	assert_int_equal(resolver_for(s, NULL), 1);
	assert_string_equal(script_state(s, "redirect"), addresses[1]);
}

static void without_filters_it_follows_a_redirect(void **state)
{
	SCRIPT(state);
	peer->redirect = addresses[1];
	script_start(s, "", "");
	assert_int_equal(resolver_for(s, "10.2.0.1"), 1);
}

static void a_renewal_can_be_redirected(void **state)
{
	SCRIPT(state);
	script_start(s, "AS1", "");
	script_told(s);
	peer->redirect = addresses[1];
	s->peers[1].table = "10.3.0.0/24";
	sim_run(s->sim, 5 * MINUTE);
	assert_told(s, "begin0 sub0:10.3.0.0/24 end0");
	assert_null(peer->stream);
}

static void requests_never_go_to_a_silent_target(void **state)
{
	SCRIPT(state);
	peer->redirect = addresses[1];
	s->peers[1].deaf = true;
	script_configure(s, "AS1", "");
	assert_false(SIM_UNTIL(s->sim, resolver_for(s, NULL) != 0, 10 * MINUTE));
	assert_in_range(peer->subscribe_count, 9, 12);
	s->peers[1].deaf = false;
	assert_true(SIM_UNTIL(s->sim, resolver_for(s, NULL) == 1, 61 * SECOND));
}

static void it_falls_back_when_the_target_dies(void **state)
{
	SCRIPT(state);
	peer->redirect = addresses[1];
	script_start(s, "AS1", "");
	script_told(s);
	peer->redirect = NULL;
	s->peers[1].deaf = true;
	sim_break(s->peers[1].host);
	sim_run(s->sim, 4 * SECOND);
	assert_int_equal(resolver_for(s, NULL), 0);
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
	assert_string_equal(script_state(s, "redirect"), "null");
}

static void it_falls_back_when_requests_go_unanswered(void **state)
{
	SCRIPT(state);
	struct addr first = sim_addr(addresses[0]), target = sim_addr(addresses[1]);

	peer->redirect = addresses[1];
	script_start(s, "AS1", "");
	sync_resolver_failed(s->sync, &first);
	assert_int_equal(resolver_for(s, NULL), 1);
	sync_resolver_failed(s->sync, &target);
	assert_int_equal(resolver_for(s, NULL), 0);
}

static void chain(struct script *s, size_t hops)
{
	for (size_t i = 0; i < hops; i++)
		s->peers[i].redirect = addresses[i + 1];
	script_start(s, "AS1", "");
}

static void four_hops_are_followed(void **state)
{
	chain(*state, 4);
	assert_int_equal(resolver_for(*state, NULL), 4);
}

static void a_fifth_hop_is_not(void **state)
{
	SCRIPT(state);
	chain(s, 5);
	assert_int_equal(resolver_for(s, NULL), 0);
	assert_int_equal(s->peers[5].subscribe_count, 0);
}

static void a_loop_ends_at_the_first_peer_and_waits(void **state)
{
	SCRIPT(state);
	peer->redirect = addresses[1];
	s->peers[1].redirect = addresses[0];
	script_start(s, "AS1", "AS2");
	sim_run(s->sim, 59 * SECOND);
	assert_int_equal(s->itr->sent, 5);
	assert_int_equal(resolver_for(s, NULL), 0);
	assert_told(s, "begin0 bulk0:10.2.0.0/24");
	s->peers[1].redirect = NULL;
	sim_run(s->sim, 2 * SECOND);
	assert_int_equal(resolver_for(s, NULL), 1);
}

static void an_unusable_target_is_not_followed(void **state)
{
	SCRIPT(state);
	static const char *const targets[] = {"224.0.0.1", "::", "2001:db8::1", "192.0.2.1"};

	script_configure(s, "AS1", "");
	for (size_t i = 0; i < ARRAY_LEN(targets); i++) {
		peer->redirect = targets[i];
		sim_run(s->sim, MINUTE);
		assert_int_equal(s->itr->sent, i + 1);
	}
	assert_int_equal(s->counters.redirects, 0);
}

static void split(struct script *s, const char *subscribe, const char *bulk)
{
	s->peers[0].redirect = addresses[1];
	s->peers[0].scope = "10.3.0.0/16";
	s->peers[1].table = "10.3.0.0/24";
	script_start(s, subscribe, bulk);
}

static void a_scope_moves_only_its_destinations(void **state)
{
	SCRIPT(state);
	split(s, "10.2.0.0/16 10.3.0.0/24", "10.3.1.0/24");
	assert_int_equal(peer->subscribe_count, 2);
	assert_string_equal(last_subscribe(peer)->filters, "10.2.0.0/16");
	assert_string_equal(last_subscribe(&s->peers[1])->filters, "null 10.3.0.0/24");
	assert_string_equal(last_request(&s->peers[1])->filters, "10.3.1.0/24");
	assert_non_null(strstr(s->told, "sub0:10.2.0.0/24"));
	assert_non_null(strstr(s->told, "sub1:10.3.0.0/24"));
	assert_int_equal(s->counters.retrievals, 2);
	assert_int_equal(resolver_for(s, "10.3.9.9"), 1);
	assert_int_equal(resolver_for(s, "10.2.0.1"), 0);
	assert_int_equal(resolver_for(s, NULL), 0);
	sync_restart(s->sync);
	sim_run(s->sim, 60 * MINUTE);
	assert_int_equal(s->counters.retrievals, 4);
	assert_int_equal(s->counters.redirects, 1);
	assert_true(s->lease[0] > script_now(s) && s->lease[1] > script_now(s));
}

static void a_scope_without_our_filters_still_moves_requests(void **state)
{
	SCRIPT(state);
	split(s, "10.2.0.0/16", "");
	sim_run(s->sim, 60 * MINUTE);
	assert_int_equal(s->peers[1].subscribe_count, 1);
	assert_int_equal(resolver_for(s, "10.3.9.9"), 1);
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
}

static void a_scope_falls_back_too(void **state)
{
	SCRIPT(state);
	split(s, "10.2.0.0/16 10.3.0.0/24", "");
	script_told(s);
	peer->redirect = NULL;
	s->peers[1].deaf = true;
	sim_break(s->peers[1].host);
	sim_run(s->sim, 4 * SECOND);
	assert_int_equal(resolver_for(s, "10.3.9.9"), 0);
	assert_int_equal(s->lease[1], 0);
	assert_string_equal(last_subscribe(peer)->filters, "null 10.2.0.0/16 10.3.0.0/24");
	assert_told(s, "begin0 sub0:10.2.0.0/24 end0");
}

static void a_scope_that_is_sent_back_ends(void **state)
{
	SCRIPT(state);
	s->peers[1].redirect = addresses[0];
	split(s, "10.2.0.0/16 10.3.0.0/24", "");
	sim_run(s->sim, 59 * SECOND);
	assert_int_equal(s->itr->sent, 3);
	assert_int_equal(resolver_for(s, "10.3.9.9"), 0);
	assert_string_equal(last_request(peer)->filters, "10.2.0.0/16");
}

static void a_dead_scope_is_tried_once_a_minute(void **state)
{
	SCRIPT(state);
	s->peers[1].deaf = true;
	split(s, "10.2.0.0/16 10.3.0.0/24", "");
	assert_false(SIM_UNTIL(s->sim, resolver_for(s, "10.3.0.1") != 0, 10 * MINUTE));
	assert_in_range(s->counters.redirects, 9, 12);
	assert_true(s->lease[0] > script_now(s));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        SCRIPT_TEST(all_moves_to_the_target),
	        SCRIPT_TEST(without_filters_it_follows_a_redirect),
	        SCRIPT_TEST(a_renewal_can_be_redirected),
	        SCRIPT_TEST(requests_never_go_to_a_silent_target),
	        SCRIPT_TEST(it_falls_back_when_the_target_dies),
	        SCRIPT_TEST(it_falls_back_when_requests_go_unanswered),
	        SCRIPT_TEST(four_hops_are_followed),
	        SCRIPT_TEST(a_fifth_hop_is_not),
	        SCRIPT_TEST(a_loop_ends_at_the_first_peer_and_waits),
	        SCRIPT_TEST(an_unusable_target_is_not_followed),
	        SCRIPT_TEST(a_scope_moves_only_its_destinations),
	        SCRIPT_TEST(a_scope_without_our_filters_still_moves_requests),
	        SCRIPT_TEST(a_scope_falls_back_too),
	        SCRIPT_TEST(a_scope_that_is_sent_back_ends),
	        SCRIPT_TEST(a_dead_scope_is_tried_once_a_minute),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
