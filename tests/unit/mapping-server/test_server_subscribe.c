/* The Map-Resolver's side of subscription. */
#include <stdlib.h>

#include "tests/unit/support/ms_rig.h"

#define SENDS(message, filters, ack) \
	assert_string_equal(ms_subscribe(rig, rig->itr, message, filters), ack)
#define SUBSCRIBES(filters, ack) SENDS(ms_subscription(rig), filters, ack)
#define FOLLOWS(filters) SUBSCRIBES(filters, "success AUB 3600 " filters)
#define PUSHED(records) assert_string_equal(ms_pushes(rig, rig->itr), records)

static struct map_subscribe lasting(struct ms_rig *rig, uint32_t expiry)
{
	struct map_subscribe message = ms_subscription(rig);

	message.expiry = expiry;
	return message;
}

static struct map_subscribe from_itr(struct ms_rig *rig, uint32_t itr_id)
{
	struct map_subscribe message = ms_subscription(rig);

	message.itr_id = itr_id;
	return message;
}

static struct map_subscribe immediate(struct ms_rig *rig)
{
	struct map_subscribe message = ms_subscription(rig);

	message.immediate = true;
	return message;
}

/* As `show subscribers` lists them for the first subscriber. */
static void expect_filters(struct ms_rig *rig, const char *expected)
{
	json_t *row = server_next_subscriber(rig->server, &(struct control_cursor){0});
	char *text = row ? json_dumps(json_object_get(row, "filters"), JSON_COMPACT) : strdup("");

	assert_string_equal(text, expected);
	free(text);
	json_decref(row);
}

static void test_installed_filters_are_echoed_in_order(void **state)
{
	struct ms_rig *rig = *state;

	SUBSCRIBES("0 lyon.example ::ffff:10.3.0.0/112 AS64503",
	           "success AUB 3600 lyon.example ::ffff:10.3.0.0/112 AS64503");
	expect_filters(rig, "[\"lyon.example\",\"10.3.0.0/16\",\"AS64503\"]");
	SUBSCRIBES("AS1 0 AS2", "success AUB 3600 AS2");
	expect_filters(rig, "[\"AS2\"]");
}

static void test_wider_filters_stand_for_narrower_ones(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("10.3.1.0/24 10.3.2.0/24");
	FOLLOWS("10.3.0.0/16");
	expect_filters(rig, "[\"10.3.0.0/16\"]");
	SUBSCRIBES("10.3.1.0/24 10.3.2.0/24", "success AUB 3600 ::ffff:10.3.0.0/112");
	expect_filters(rig, "[\"10.3.0.0/16\"]");
}

static void test_filters_are_deleted(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("AS1 AS2");
	SENDS(lasting(rig, 0), "AS1", "success AUB 0");
	expect_filters(rig, "[\"AS2\"]");
	SUBSCRIBES("", "success AUB 0");
	expect_filters(rig, "");
	FOLLOWS("AS1");
	SENDS(lasting(rig, 0), "0", "success AUB 0");
	expect_filters(rig, "");
}

static void test_expiry_is_clamped_and_kept_for_each_filter(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, "subscription { max-s=100 }\n" SITES, "");
	SENDS(lasting(rig, 1), "AS1", "success AUB 60 AS1");
	SENDS(lasting(rig, 999), "AS2", "success AUB 100 AS2");
	sim_run(rig->sim, 59 * SECOND);
	expect_filters(rig, "[\"AS1\",\"AS2\"]");
	sim_run(rig->sim, 2 * SECOND);
	expect_filters(rig, "[\"AS2\"]");
	SUBSCRIBES("AS2", "success AUB 100 AS2");
	sim_run(rig->sim, 99 * SECOND);
	expect_filters(rig, "[\"AS2\"]");
	sim_run(rig->sim, SECOND);
	expect_filters(rig, "");
}

static void test_each_partial_result(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, "subscription { max-filters=2 max-site-filters=3 }\n" SITES, "");
	SUBSCRIBES("10.0.0.0/99 AS1 geo:lyon", "bad AUB 3600 AS1");
	SUBSCRIBES("[7]10.0.0.0/8 AS1", "local AUB 3600 AS1");
	SUBSCRIBES("AS1 AS2 AS3", "limit AUB 3600 AS1 AS2");
	SENDS(from_itr(rig, 2), "AS4 AS5", "limit AUB 3600 AS4");
}

static void test_prohibited_and_switched_off(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("AS1");
	ms_load(rig, PARIS("subscribe=false bulk=false"), "");
	expect_filters(rig, "");
	SUBSCRIBES("AS1", "prohibited AU 0");
	ms_load(rig, "subscription { enable=false }\n" SITES, "");
	SUBSCRIBES("AS1", RIG_SILENCE);
	expect_filters(rig, "");
}

static void test_redirect_by_policy(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("AS1");
	ms_load(rig, PARIS("redirect=192.0.2.2") LYON(""), "");
	SENDS(immediate(rig), "AS1", "success A 0 to 192.0.2.2");
	expect_filters(rig, "");
}

static void test_redirect_for_some_destinations(void **state)
{
	static const char scoped[] = "success A 0 to 192.0.2.2 ::ffff:10.3.0.0/112";
	struct ms_rig *rig = *state;

	ms_load(rig, PARIS("redirect=192.0.2.2 redirect-for={10.3.0.0/16}"), "");
	FOLLOWS("AS1 10.0.0.0/8");
	SUBSCRIBES("10.3.1.0/24", scoped);
	expect_filters(rig, "[\"AS1\",\"10.0.0.0/8\"]");
	SUBSCRIBES("0 AS1", scoped);
	expect_filters(rig, "");
}

static void test_overload_redirects_or_defers(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, "subscription { max-site-subscribers=1 }\n" SITES, "");
	FOLLOWS("AS1");
	SENDS(from_itr(rig, 2), "AS1", "local AUB 0");
	ms_load(rig, "subscription { max-subscribers=1 redirect=2001:db8::2 }\n" SITES, "");
	SENDS(from_itr(rig, 2), "AS1", "success A 0 to 2001:db8::2");
	SUBSCRIBES("0 AS1", "success AUB 3600 AS1");
}

static void test_forged_subscribes_change_nothing(void **state)
{
	static const struct secret wrong = {1, "x"};
	struct ms_rig *rig = *state;

	FOLLOWS("AS1");
	ms_send_subscribe(rig->itr, ms_subscription(rig), "", &wrong);
	ms_send_subscribe(rig->stranger, ms_subscription(rig), "", &ms_key);
	sim_run(rig->sim, SECOND);
	ms_load(rig, PARIS("algorithms={hmac-sha1}") LYON(""), "");
	SUBSCRIBES("", RIG_SILENCE);
	assert_int_equal(rig->host->sent, 1);
	assert_int_equal(rig->server->env.counters.subscribes_forged, 3);
	expect_filters(rig, "[\"AS1\"]");
}

static void test_replayed_subscribes_change_nothing(void **state)
{
	struct ms_rig *rig = *state;
	struct map_subscribe old = ms_subscription(rig), last = immediate(rig);

	ms_load(rig, SITES, "10.3.0.0/24 203.0.113.1 as=1");
	SENDS(last, "AS1", "success AUBI 3600 AS1");
	PUSHED("10.3.0.0/24>203.0.113.1");
	SENDS(old, "", RIG_SILENCE);
	assert_string_equal(ms_subscribe(rig, rig->itr2, last, "AS1"), "success AUBI 3600 AS1");
	assert_string_equal(ms_pushes(rig, rig->itr2), "");
	ms_load(rig, SITES, "");
	PUSHED("10.3.0.0/24:gone");
	sim_run(rig->sim, 60 * MINUTE);
	PUSHED("");
	SENDS(last, "AS1", "success AUBI 3600 AS1");
	expect_filters(rig, "");
}

static void test_replay_fails_even_after_the_subscriber_is_forgotten(void **state)
{
	struct ms_rig *rig = *state;
	struct map_subscribe first = ms_subscription(rig);

	SENDS(first, "AS1", "success AUB 3600 AS1");
	SUBSCRIBES("", "success AUB 0");
	for (uint32_t id = 2; id < 1100; id++)
		SENDS(from_itr(rig, id), "", "success AUB 0");
	assert_int_equal(rig->server->publisher.subscriber_ids.count, 1024);
	SENDS(first, "AS1", RIG_SILENCE);
	FOLLOWS("AS1");
}

static void test_the_i_bit_pushes_what_matches(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.3.0.0/24 203.0.113.1\n10.4.0.0/24 203.0.113.1");
	FOLLOWS("10.3.0.0/16");
	PUSHED("");
	SENDS(immediate(rig), "", "success AUBI 3599");
	PUSHED("10.3.0.0/24>203.0.113.1");
}

static void test_without_the_u_bit_nothing_is_pushed(void **state)
{
	struct ms_rig *rig = *state;
	struct map_subscribe message = ms_subscription(rig);

	message.unsolicited = false;
	SENDS(message, "::/0", "success AUB 3600 ::/0");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	PUSHED("");
}

static void test_changes_are_pushed_and_refreshes_are_not(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("AS64502");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	PUSHED("10.2.0.0/24>192.0.2.12");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.12", PROXY);
	ms_load(rig, SITES, "10.3.0.0/24 203.0.113.1");
	PUSHED("");
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13", PROXY);
	PUSHED("10.2.0.0/24>192.0.2.12,192.0.2.13");
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", NO_PROXY);
	PUSHED("10.2.1.0/24:ask");
	ms_register(rig, rig->etr, "10.2.1.0/24", PROXY);
	PUSHED("10.2.1.0/24:gone");
	sim_run(rig->sim, 182 * SECOND);
	assert_non_null(strstr(ms_pushes(rig, rig->itr), "10.2.0.0/24:gone"));
}

static void test_a_cover_is_cut_down_to_the_filter(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("10.3.0.0/16");
	ms_load(rig, SITES, "10.0.0.0/8 203.0.113.1\n10.3.1.0/24 203.0.113.2");
	PUSHED("10.3.1.0/24>203.0.113.2 10.3.1.0/24>203.0.113.2 10.3.0.0/16>203.0.113.1");
	ms_load(rig, SITES, "10.0.0.0/8 203.0.113.1\n10.3.0.0/16 203.0.113.3");
	PUSHED("10.3.0.0/16>203.0.113.3 10.3.1.0/24:gone");
	ms_load(rig, SITES, "10.0.0.0/8 203.0.113.4\n10.3.0.0/16 203.0.113.3");
	PUSHED("");
	ms_load(rig, SITES, "10.0.0.0/8 203.0.113.4");
	PUSHED("10.3.0.0/16>203.0.113.4");
	ms_load(rig, SITES, "");
	PUSHED("10.3.0.0/16:gone");
}

static void test_what_lies_inside_a_match_comes_before_it_and_goes_after_it(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.3.1.0/24 203.0.113.2\n10.3.1.0/25 203.0.113.3");
	FOLLOWS("AS7");
	ms_load(rig, SITES,
	        "10.3.1.0/24 203.0.113.2\n10.3.1.0/25 203.0.113.3\n10.3.0.0/16 203.0.113.1 as=7");
	PUSHED("10.3.1.0/25>203.0.113.3 10.3.1.0/24>203.0.113.2 10.3.0.0/16>203.0.113.1");
	ms_load(rig, SITES,
	        "10.3.1.0/24 203.0.113.2\n10.3.1.0/25 203.0.113.3\n10.3.0.0/16 203.0.113.1 as=8");
	PUSHED("10.3.0.0/16:gone 10.3.1.0/24:gone 10.3.1.0/25:gone");
}

static void test_an_inner_mapping_that_goes_with_its_cover_is_withdrawn(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("AS7");
	ms_load(rig, SITES, "10.2.0.0/16 203.0.113.1 as=7");
	PUSHED("10.2.0.0/16>203.0.113.1");
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", PROXY);
	PUSHED("10.2.1.0/24>192.0.2.12");
	ms_load(rig, SITES, "10.2.0.0/16 203.0.113.1 as=7\n10.2.2.0/24 203.0.113.2");
	PUSHED("10.2.2.0/24>203.0.113.2");
	ms_load(rig, SITES, "10.2.0.0/16 203.0.113.1 as=8");
	PUSHED("10.2.0.0/16:gone 10.2.2.0/24:gone 10.2.1.0/24:gone");
}

static void test_a_name_in_dns_is_resolved_again_at_renewal(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.3.0.0/24 203.0.113.1\n10.4.0.0/24 203.0.113.2");
	rig->dns_answer = "10.3.0.1";
	FOLLOWS("www.example");
	PUSHED("10.3.0.0/24>203.0.113.1");
	rig->dns_answer = NULL;
	SUBSCRIBES("0 www.example", "success AUB 3600 www.example");
	PUSHED("");
	ms_load(rig, SITES, "10.3.0.0/24 203.0.113.3\n10.4.0.0/24 203.0.113.2");
	PUSHED("10.3.0.0/24>203.0.113.3");
	rig->dns_answer = "10.4.0.1";
	FOLLOWS("www.example");
	PUSHED("gap");
	SENDS(immediate(rig), "", "success AUBI 3599");
	PUSHED("10.4.0.0/24>203.0.113.2");
}

static void test_overflow_and_changed_site_tags_skip_a_counter(void **state)
{
	struct ms_rig *rig = *state;
	char *mappings = ms_many_mappings(2, 11, "");

	FOLLOWS("lyon.example");
	ms_load(rig, "subscription { queue=10 }\n" SITES, mappings);
	PUSHED("gap");
	ms_load(rig, PARIS("as=1") LYON(""), mappings);
	PUSHED("gap");
	ms_load(rig, PARIS("as=1") LYON(""), mappings);
	PUSHED("");
	free(mappings);
}

static void test_udp_pushes_are_paced(void **state)
{
	struct ms_rig *rig = *state;
	char *mappings = ms_many_mappings(3, 8000, "");

	ms_load(rig, SITES, mappings);
	free(mappings);
	SENDS(immediate(rig), "::/0", "success AUBI 3600 ::/0");
	sim_run(rig->sim, 20 * MSEC);
	assert_in_range(rig->itr->inbox.count, 20, 48);
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->server->env.counters.pushed_records_sent, 8000);
	assert_null(strstr(ms_pushes(rig, rig->itr), "gap"));
}

static void test_a_removed_site_loses_its_subscribers(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("::/0 www.example");
	ms_load(rig, LYON(""), "10.3.0.0/24 203.0.113.1");
	PUSHED("");
	assert_int_equal(rig->server->publisher.subscriber_ids.count, 0);
}

static void test_a_name_in_utf_8_matches_its_ascii_form(void **state)
{
	struct ms_rig *rig = *state;

	FOLLOWS("B\u00fccher.example");
	expect_filters(rig, "[\"xn--bcher-kva.example\"]");
	ms_load(rig, SITES, "10.9.0.0/16 203.0.113.1 name=xn--bcher-kva.example");
	assert_string_equal(ms_bulk(rig, rig->itr, "b\u00fccher.example"),
	                    "10.9.0.0/16>203.0.113.1 1=success");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_a_name_in_utf_8_matches_its_ascii_form),
	        RIG_TEST(test_installed_filters_are_echoed_in_order),
	        RIG_TEST(test_wider_filters_stand_for_narrower_ones),
	        RIG_TEST(test_filters_are_deleted),
	        RIG_TEST(test_expiry_is_clamped_and_kept_for_each_filter),
	        RIG_TEST(test_each_partial_result),
	        RIG_TEST(test_prohibited_and_switched_off),
	        RIG_TEST(test_redirect_by_policy),
	        RIG_TEST(test_redirect_for_some_destinations),
	        RIG_TEST(test_overload_redirects_or_defers),
	        RIG_TEST(test_forged_subscribes_change_nothing),
	        RIG_TEST(test_replayed_subscribes_change_nothing),
	        RIG_TEST(test_replay_fails_even_after_the_subscriber_is_forgotten),
	        RIG_TEST(test_the_i_bit_pushes_what_matches),
	        RIG_TEST(test_without_the_u_bit_nothing_is_pushed),
	        RIG_TEST(test_changes_are_pushed_and_refreshes_are_not),
	        RIG_TEST(test_a_cover_is_cut_down_to_the_filter),
	        RIG_TEST(test_what_lies_inside_a_match_comes_before_it_and_goes_after_it),
	        RIG_TEST(test_an_inner_mapping_that_goes_with_its_cover_is_withdrawn),
	        RIG_TEST(test_a_name_in_dns_is_resolved_again_at_renewal),
	        RIG_TEST(test_overflow_and_changed_site_tags_skip_a_counter),
	        RIG_TEST(test_udp_pushes_are_paced),
	        RIG_TEST(test_a_removed_site_loses_its_subscribers),
	};

	return cmocka_run_group_tests_name("server subscription", tests, NULL, NULL);
}
