/* Who gets which mappings from premap-ms. */
#include "tests/unit/support/ms_rig.h"
#include "wire/ecm.h"
#include "wire/reply.h"

#define ASKS(host, words, expected) assert_string_equal(ms_ask(rig, rig->host, words), expected)
#define REFUSED(eid) eid ":drop1"
#define NICE(more) "site nice { key=k prefixes={10.3.0.0/16} " more " }\n"
#define MIRROR_SITE "site other { key=k rlocs=198.51.100.7 mirror=true }\n"

static void test_a_stranger_gets_only_public_prefixes_of_instance_0(void **state)
{
	struct ms_rig *rig = *state;
	const char *mappings = "10.9.0.0/16 203.0.113.1\nfd00:9::/48 203.0.113.1\n"
	                       "8.8.8.0/24 203.0.113.2\n[7]8.8.8.0/24 203.0.113.3\n";

	ms_load(rig, SITES, mappings);
	ASKS(stranger, "8.8.8.8", "8.8.8.0/24>203.0.113.2");
	ASKS(stranger, "10.9.0.1", REFUSED("10.9.0.1/32"));
	ASKS(stranger, "10.8.0.1", REFUSED("10.8.0.1/32"));
	ASKS(stranger, "fd00:9::1", REFUSED("fd00:9::1/128"));
	ASKS(stranger, "[7]8.8.8.8", REFUSED("[7]8.8.8.8/32"));
	ASKS(stranger, "[8]8.8.8.8", REFUSED("[8]8.8.8.8/32"));
	ASKS(stranger, "10.9.0.0/16 8.8.8.8", REFUSED("10.9.0.0/32") " 8.8.8.0/24>203.0.113.2");
	ASKS(itr, "10.9.0.1", "10.9.0.0/16>203.0.113.1");
	ASKS(itr, "[7]8.8.8.8", REFUSED("[7]8.8.8.8/32"));
	ms_load(rig, SITES "answer-strangers = true", mappings);
	ASKS(stranger, "10.9.0.1", "10.9.0.0/16>203.0.113.1");
	ASKS(stranger, "[7]8.8.8.8", "[7]8.8.8.0/24>203.0.113.3");
	ms_load(rig, "", mappings);
	ASKS(stranger, "10.9.0.1", "10.9.0.0/16>203.0.113.1");
}

static void test_a_site_gets_its_own_instances(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig,
	        "site tenant { key=k prefixes={[7]10.1.0.0/16} rlocs=192.0.2.11 }\n"
	        "site twin { key=k prefixes={[9]10.1.0.0/16} rlocs=192.0.2.11 }",
	        "10.9.0.0/16 203.0.113.1\n[7]10.9.0.0/16 203.0.113.7\n[9]10.9.0.0/16 203.0.113.9\n"
	        "8.8.8.0/24 203.0.113.2\n");
	ASKS(itr, "[7]10.9.0.1", "[7]10.9.0.0/16>203.0.113.7");
	ASKS(itr, "[9]10.9.0.1", "[9]10.9.0.0/16>203.0.113.9");
	ASKS(itr, "8.8.8.8", "8.8.8.0/24>203.0.113.2");
	ASKS(itr, "10.9.0.1", REFUSED("10.9.0.1/32"));
}

static void test_nothing_that_a_stranger_gets_covers_private_space(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, ASKER, "");
	ASKS(stranger, "11.0.0.1", "11.0.0.0/8:native15");
	ASKS(stranger, "8.0.0.0/5", "8.0.0.0/7:native15");
	ms_load(rig, SITES, "0.0.0.0/0 203.0.113.1\n10.9.0.0/16 203.0.113.2\n");
	ASKS(stranger, "11.0.0.1", "11.0.0.0/8>203.0.113.1");
	ASKS(stranger, "0.0.0.0/0", "0.0.0.0/5>203.0.113.1");
	ASKS(itr, "11.0.0.1", "0.0.0.0/0>203.0.113.1 10.9.0.0/16>203.0.113.2");
	ms_load(rig, SITES,
	        "10.9.0.0/16 203.0.113.1 name=a.example\n8.8.8.0/24 203.0.113.2 name=a.example\n");
	ASKS(stranger, "a.example", "8.8.8.0/24>203.0.113.2");
}

/* Whatever the private part of the table holds, a stranger gets the same answers. */
static void test_a_stranger_cannot_tell_two_tables_apart(void **state)
{
	static const char *const questions[] = {
	        "9.255.0.1",  "10.0.0.1",   "10.200.0.0/16", "11.0.0.1",    "8.0.0.0/6",
	        "172.15.0.1", "172.20.0.1", "172.32.0.1",    "fb00::1",     "fd00:2::1",
	        "::/0",       "[7]1.1.1.1", "a.example",     "lyon.example"};
	static const char *const publics[] = {"", "0.0.0.0/0 203.0.113.1\n::/0 203.0.113.1\n",
	                                      "8.0.0.0/6 203.0.113.1\n"};
	struct ms_rig *rig = *state;
	char mappings[1024], bare[RIG_TEXT_SIZE];

	for (size_t i = 0; i < ARRAY_LEN(publics); i++) {
		snprintf(mappings, sizeof(mappings),
		         "%s10.0.0.0/24 203.0.113.2 name=a.example\n10.2.0.0/24 203.0.113.2\n"
		         "172.16.0.0/12 203.0.113.2\nfd00:2::/48 203.0.113.2\n[7]1.0.0.0/8 "
		         "203.0.113.2\n",
		         publics[i]);
		for (size_t at = 0; at < ARRAY_LEN(questions); at++) {
			ms_load(rig, ASKER, publics[i]);
			snprintf(bare, sizeof(bare), "%s",
			         ms_ask(rig, rig->stranger, questions[at]));
			ms_load(rig, SITES, mappings);
			ASKS(stranger, questions[at], bare);
		}
	}
}

static const char *ask_for(struct ms_rig *rig, struct sim_host *sender, struct sim_host *itr,
                           const char *words)
{
	struct map_request request = ms_request(rig, itr);

	ms_send_request(sender, &request, words, false);
	return ms_reply(rig, itr);
}

static void test_one_forged_field_gains_nothing(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.9.0.0/16 203.0.113.1");
	assert_string_equal(ask_for(rig, rig->itr, rig->stranger, "10.9.0.1"),
	                    REFUSED("10.9.0.1/32"));
	assert_string_equal(ask_for(rig, rig->stranger, rig->itr, "10.9.0.1"),
	                    REFUSED("10.9.0.1/32"));
	assert_string_equal(ask_for(rig, rig->itr2, rig->itr, "10.9.0.1"),
	                    "10.9.0.0/16>203.0.113.1");
}

static void test_an_etr_is_given_no_stranger_to_answer(void **state)
{
	struct ms_rig *rig = *state;
	struct map_request request = ms_request(rig, rig->itr), got = {0};
	struct ecm ecm;

	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", NO_PROXY);
	ASKS(stranger, "10.2.0.1", REFUSED("10.2.0.1/32"));
	assert_int_equal(rig->etr->inbox.count, 0);
	request.rlocs[0] = request.rlocs[2] = rig->stranger->addrs[0];
	request.rlocs[1] = rig->itr->addrs[0];
	request.rloc_count = 3;
	ms_send_request(rig->itr, &request, "10.2.0.1", false);
	assert_true(SIM_UNTIL(rig->sim, rig->etr->inbox.count, SECOND));
	struct reader r = reader_of(rig->etr->inbox.items[0].data, rig->etr->inbox.items[0].len);

	assert_true(ecm_parse(&r, &ecm) && map_request_parse(&ecm.message, &got));
	assert_int_equal(got.nonce, request.nonce);
	assert_int_equal(got.rloc_count, 1);
	assert_true(addr_equal(got.rlocs, rig->itr->addrs));
}

static void test_a_forwarded_request_is_judged_by_the_mirrors_site(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *far = sim_host(rig->sim, "203.0.113.50");

	ms_load(rig, SITES MIRROR_SITE, "10.9.0.0/16 203.0.113.1\n[7]10.9.0.0/16 203.0.113.1");
	assert_string_equal(ask_for(rig, rig->stranger, far, "10.9.0.1"),
	                    "10.9.0.0/16>203.0.113.1");
	assert_string_equal(ask_for(rig, rig->stranger, far, "[7]10.9.0.1"),
	                    REFUSED("[7]10.9.0.1/32"));
	assert_string_equal(ask_for(rig, far, far, "10.9.0.1"), REFUSED("10.9.0.1/32"));
}

static void test_a_locator_counts_while_it_is_registered(void **state)
{
	struct ms_rig *rig = *state;
	const char *mappings = "10.9.0.0/16 203.0.113.1";

	ms_load(rig, SITES NICE(""), mappings);
	ASKS(stranger, "10.9.0.1", REFUSED("10.9.0.1/32"));
	ms_register(rig, rig->etr, "10.3.0.0/24 198.51.100.7", PROXY);
	ASKS(stranger, "10.9.0.1", "10.9.0.0/16>203.0.113.1");
	ms_load(rig, SITES NICE("learn-rlocs=true"), mappings);
	ASKS(stranger, "10.9.0.1", "10.9.0.0/16>203.0.113.1");
	ms_register(rig, rig->etr, "10.3.0.0/24", PROXY);
	ASKS(stranger, "10.9.0.1", REFUSED("10.9.0.1/32"));
	ms_register(rig, rig->etr, "10.3.0.0/24 198.51.100.7", PROXY);
	ms_load(rig, SITES, mappings);
	ASKS(stranger, "10.9.0.1", REFUSED("10.9.0.1/32"));
}

static void test_strangers_cannot_use_up_the_rate_of_a_registered_locator(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES NICE("") "reply-rate = 1", "10.9.0.0/16 203.0.113.1");
	ms_register(rig, rig->etr, "10.3.0.0/24 198.51.100.7", PROXY);
	ask_for(rig, sim_host(rig->sim, "203.0.113.50"), rig->stranger, "8.8.8.8");
	ASKS(stranger, "10.9.0.1", "10.9.0.0/16>203.0.113.1");
}

static void test_after_a_start_a_refusal_is_not_to_be_kept(void **state)
{
	struct ms_rig *rig = *state;

	ms_restart(rig, SITES NICE(""), "10.9.0.0/16 203.0.113.1");
	ASKS(stranger, "10.9.0.1", RIG_SILENCE);
	ms_register(rig, rig->etr, "10.3.0.0/24 198.51.100.7", PROXY);
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_reply(rig, rig->stranger), "10.9.0.0/16>203.0.113.1");
	ASKS(itr, "[7]10.9.0.1", "[7]10.9.0.1/32:gone");
}

static void test_the_host_itself_gets_everything(void **state)
{
	struct ms_rig *rig = *state;
	struct map_request request = ms_request(rig, rig->host);

	ms_load(rig, SITES, "[7]10.9.0.0/16 203.0.113.1");
	ms_send_request(rig->host, &request, "[7]10.9.0.1", false);
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->server->env.counters.replies_sent, 1);
	assert_int_equal(rig->server->env.counters.requests_refused, 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_a_stranger_gets_only_public_prefixes_of_instance_0),
	        RIG_TEST(test_a_site_gets_its_own_instances),
	        RIG_TEST(test_nothing_that_a_stranger_gets_covers_private_space),
	        RIG_TEST(test_a_stranger_cannot_tell_two_tables_apart),
	        RIG_TEST(test_one_forged_field_gains_nothing),
	        RIG_TEST(test_an_etr_is_given_no_stranger_to_answer),
	        RIG_TEST(test_a_forwarded_request_is_judged_by_the_mirrors_site),
	        RIG_TEST(test_a_locator_counts_while_it_is_registered),
	        RIG_TEST(test_strangers_cannot_use_up_the_rate_of_a_registered_locator),
	        RIG_TEST(test_after_a_start_a_refusal_is_not_to_be_kept),
	        RIG_TEST(test_the_host_itself_gets_everything),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
