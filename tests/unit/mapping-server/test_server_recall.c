/* Answers to names from memory, for requests that say that a guess will do. */
#include "mapping-server/dns/unmapped_zones.h"
#include "tests/unit/support/ms_rig.h"

#define MAPPINGS "10.3.0.0/24 203.0.113.3\n10.4.0.0/24 203.0.113.4"
#define THREE "10.3.0.0/24>203.0.113.3"
#define FOUR "10.4.0.0/24>203.0.113.4"

/* The reply if it comes before DNS could have answered, else "waited". Then DNS answers. */
static const char *request(struct ms_rig *rig, struct sim_host *host, const char *name, bool guess)
{
	static char text[RIG_TEXT_SIZE];
	struct map_request message = ms_request(rig, host);
	uint64_t before = rig->server->env.counters.replies_sent;

	message.guess = guess;
	ms_send_request(host, &message, name, false);
	sim_run(rig->sim, RIG_DNS_DELAY / 2);
	bool at_once = rig->server->env.counters.replies_sent > before;

	sim_run(rig->sim, RIG_DNS_DELAY);
	const char *reply = ms_reply(rig, host);

	assert_int_equal(rig->server->env.counters.replies_sent, before + 1);
	snprintf(text, sizeof(text), "%s", at_once ? reply : "waited");
	return text;
}

#define GUESSES(host, name, expected) \
	assert_string_equal(request(rig, rig->host, name, true), expected)

static struct ms_rig *taught(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, MAPPINGS);
	rig->dns_answer = "10.3.0.1 172.16.0.1";
	GUESSES(itr, "www.nice.example", "waited");
	return rig;
}

static uint64_t counter(struct ms_rig *rig, const char *name)
{
	json_t *stats = stats_to_json((stats_source *)server_stats, rig->server);
	json_int_t value = json_integer_value(json_object_get(stats, name));

	json_decref(stats);
	return (uint64_t)value;
}

static void answers_another_site_at_once_and_checks_behind(void **state)
{
	struct ms_rig *rig = taught(state);

	sim_run(rig->sim, MINUTE * 60 * 24 * 3);
	rig->dns_answer = "10.4.0.1";
	GUESSES(etr, "www.nice.example", THREE);
	GUESSES(etr, "www.nice.example", FOUR " " THREE);
	assert_int_equal(rig->dns_asked, 3);
	assert_int_equal(counter(rig, "names_recalled"), 2);
	assert_int_equal(counter(rig, "names_corrected"), 1);
}

static void a_failure_forgets_nothing_and_a_denial_does(void **state)
{
	struct ms_rig *rig = taught(state);

	rig->dns_answer = NULL;
	GUESSES(itr, "www.nice.example", THREE);
	rig->dns_cached = true;
	GUESSES(itr, "www.nice.example", THREE);
	rig->dns_cached = false;
	rig->dns_answer = "";
	GUESSES(itr, "www.nice.example", THREE);
	GUESSES(itr, "www.nice.example", "waited");
}

static void a_cached_dns_answer_beats_the_memory(void **state)
{
	struct ms_rig *rig = taught(state);

	rig->dns_answer = "10.4.0.1";
	rig->dns_cached = true;
	GUESSES(itr, "www.nice.example", FOUR);
}

static void the_mapping_comes_from_the_live_table(void **state)
{
	struct ms_rig *rig = taught(state);

	ms_load(rig, SITES, "10.3.0.0/25 203.0.113.9");
	GUESSES(itr, "www.nice.example", "10.3.0.0/25>203.0.113.9");
	ms_load(rig, SITES, "");
	GUESSES(itr, "www.nice.example", "waited");
	ms_load(rig, SITES, MAPPINGS);
	GUESSES(itr, "www.nice.example", THREE);
}

static void guesses_only_for_those_who_ask_and_may_use_dns(void **state)
{
	struct ms_rig *rig = taught(state);

	assert_string_equal(request(rig, rig->itr, "www.nice.example", false), "waited");
	GUESSES(stranger, "www.nice.example", "");
	rig->dns_answer = "10.4.0.1";
	assert_string_equal(ms_bulk(rig, rig->itr, "www.nice.example"), FOUR " 1=success");
	ms_load(rig, SITES "dns-rate = 0", MAPPINGS);
	GUESSES(itr, "www.nice.example", "waited");
	ms_load(rig, SITES "learnt-names = 0", MAPPINGS);
	GUESSES(itr, "www.nice.example", "waited");
	assert_int_equal(counter(rig, "learnt_names"), 0);
}

static void the_fourth_name_goes_where_three_went(void **state)
{
	struct ms_rig *rig = taught(state);

	GUESSES(itr, "mail.nice.example", "waited");
	GUESSES(itr, "ftp.nice.example", "waited");
	rig->dns_answer = "10.4.0.1";
	GUESSES(etr, "new.nice.example", THREE);
	GUESSES(etr, "new.nice.example", FOUR);
	assert_int_equal(counter(rig, "names_inferred"), 1);
}

/* Returns how many of them were looked up. */
static size_t ask_many(struct ms_rig *rig, struct sim_host *host, const char *zone, size_t count)
{
	static unsigned number;
	size_t before = rig->dns_asked;
	char name[64];

	while (count--) {
		snprintf(name, sizeof(name), "n%u.%s", number++, zone);
		request(rig, host, name, true);
	}
	return rig->dns_asked - before;
}

static void a_zone_that_leads_nowhere_is_tried_only_now_and_then(void **state)
{
	struct ms_rig *rig = taught(state);

	rig->dns_answer = "172.16.0.1";
	assert_in_range(ask_many(rig, rig->itr, "far.example", 40), UNMAPPED_ZONE_NAMES,
	                2 * UNMAPPED_ZONE_NAMES);
	assert_int_equal(ask_many(rig, rig->etr, "far.example", 3), 3);
	assert_string_equal(request(rig, rig->itr, "www.far.example", false), "waited");
	assert_int_equal(ask_many(rig, rig->itr, "nice.example", 40), 40);
	sim_run(rig->sim, UNMAPPED_ZONE_RETRY);
	assert_int_equal(ask_many(rig, rig->itr, "far.example", 10), 1);
	sim_run(rig->sim, UNMAPPED_ZONE_RETRY);
	rig->dns_answer = "10.4.0.1";
	assert_int_equal(ask_many(rig, rig->itr, "far.example", 10), 10);
}

static void may_stop_during_a_check(void **state)
{
	struct ms_rig *rig = taught(state);
	struct map_request message = ms_request(rig, rig->itr);

	message.guess = true;
	ms_send_request(rig->itr, &message, "www.nice.example", false);
	sim_run(rig->sim, RIG_DNS_DELAY / 2);
	assert_int_equal(rig->dns_asked, 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(answers_another_site_at_once_and_checks_behind),
	        RIG_TEST(a_failure_forgets_nothing_and_a_denial_does),
	        RIG_TEST(a_cached_dns_answer_beats_the_memory),
	        RIG_TEST(the_mapping_comes_from_the_live_table),
	        RIG_TEST(guesses_only_for_those_who_ask_and_may_use_dns),
	        RIG_TEST(the_fourth_name_goes_where_three_went),
	        RIG_TEST(a_zone_that_leads_nowhere_is_tried_only_now_and_then),
	        RIG_TEST(may_stop_during_a_check),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
