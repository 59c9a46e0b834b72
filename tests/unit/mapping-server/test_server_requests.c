/* How premap-ms answers Map-Requests, by address and by name. */
#include <stdlib.h>

#include "tests/unit/support/ms_rig.h"
#include "wire/ecm.h"
#include "wire/reply.h"

#define ASKS(words, expected) assert_string_equal(ms_ask(rig, rig->itr, words), expected)
#define TENANT "site tenant { prefixes={[7]192.168.0.0/16} rlocs=192.0.2.11 }\n"

/* The first records of the reply to one request. */
static void ask_for_records(struct ms_rig *rig, const char *words, struct record *records,
                            size_t count)
{
	struct map_request request = ms_request(rig, rig->itr);
	struct map_reply reply;

	ms_send_request(rig->itr, &request, words, false);
	assert_true(SIM_UNTIL(rig->sim, rig->itr->inbox.count, SECOND));
	struct reader r = reader_of(rig->itr->inbox.items[0].data, rig->itr->inbox.items[0].len);

	assert_true(map_reply_parse(&r, &reply));
	for (size_t i = 0; i < count; i++)
		assert_true(records_next(&reply.records, &records[i]));
	sim_clear_inbox(rig->itr);
}

static void test_best_match_comes_first_then_its_more_specifics(void **state)
{
	struct ms_rig *rig = *state;
	struct record records[2];

	ms_load(rig, SITES,
	        "10.0.0.0/8 203.0.113.1\n10.3.0.0/16 203.0.113.2\n10.3.7.0/24 203.0.113.3 ttl=5");
	ASKS("10.3.7.1", "10.3.7.0/24>203.0.113.3");
	ASKS("10.3.0.1", "10.3.0.0/16>203.0.113.2 10.3.7.0/24>203.0.113.3");
	ASKS("10.3.0.0/16", "10.3.0.0/16>203.0.113.2 10.3.7.0/24>203.0.113.3");
	ask_for_records(rig, "10.3.0.1", records, 2);
	assert_int_equal(records[0].ttl, 5);
	assert_int_equal(records[1].ttl, 5);
	assert_false(records[0].authoritative);
	assert_int_equal(records[0].locators[0].flags, LOCATOR_REACHABLE);
}

static void test_overflowing_more_specifics_narrow_the_mapping(void **state)
{
	struct ms_rig *rig = *state;
	char *mappings = ms_many_mappings(3, 60, "10.3.0.0/16 203.0.113.2");

	ms_load(rig, SITES, mappings);
	free(mappings);
	ASKS("10.3.200.1", "10.3.128.0/17>203.0.113.2");
	ASKS("10.3.0.61", "10.3.0.60/30>203.0.113.2");
}

static void test_negative_replies_are_the_widest_correct_ones(void **state)
{
	struct ms_rig *rig = *state;

	ASKS("172.16.0.1", "128.0.0.0/1:native15");
	ASKS("2001:db8::1", "::/0:native15");
	ASKS("10.0.0.1", "10.0.0.0/16:native15");
	ASKS("10.2.3.4", "10.2.0.0/16:native1");
	ms_load(rig, SITES TENANT, "");
	ASKS("[7]10.2.3.4", "[7]0.0.0.0/1:native15");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ASKS("10.2.3.4", "10.2.2.0/23:native1");
}

static void test_the_lcaf_form_is_echoed(void **state)
{
	struct ms_rig *rig = *state;
	struct record record;

	ms_load(rig, SITES TENANT, "10.3.0.0/24 203.0.113.1\n[7]10.3.0.0/24 203.0.113.7");
	ASKS("[7]10.3.0.1", "[7]10.3.0.0/24>203.0.113.7");
	ask_for_records(rig, "[0]10.3.0.1", &record, 1);
	assert_true(record.lcaf);
	ask_for_records(rig, "[0]10.9.0.1", &record, 1);
	assert_true(record.lcaf);
	ask_for_records(rig, "10.3.0.1", &record, 1);
	assert_false(record.lcaf);
}

static void test_several_records_get_one_reply(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.3.0.0/24 203.0.113.1 name=nice.example");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", NO_PROXY);
	ASKS("10.3.0.1 10.3.0.2 nice.example 10.2.0.1 172.16.0.1",
	     "10.3.0.0/24>203.0.113.1 10.2.0.0/24:ask 128.0.0.0/1:native15");
}

static void test_the_reply_goes_to_an_itr_rloc(void **state)
{
	struct ms_rig *rig = *state;
	struct sim_host *ipv6 = sim_host(rig->sim, "2001:db8::11");
	struct map_request request = ms_request(rig, rig->itr2);

	ms_send_request(rig->itr, &request, "172.16.0.1", true);
	assert_string_equal(ms_reply(rig, rig->itr2), "128.0.0.0/1:native15");
	request.rlocs[request.rloc_count++] = sim_addr("192.0.2.11");
	ms_send_request(rig->itr, &request, "172.16.0.1", false);
	assert_string_equal(ms_reply(rig, rig->itr), "128.0.0.0/1:native15");
	ms_load(rig, SITES "site six { rlocs=2001:db8::11 }", "");
	request = ms_request(rig, ipv6);
	sim_add_address(rig->host, "2001:db8::1");
	ms_send_request(rig->itr, &request, "172.16.0.1", false);
	assert_string_equal(ms_reply(rig, ipv6), "128.0.0.0/1:native15");
}

static void test_probes_and_bad_reply_addresses_are_dropped(void **state)
{
	static const char *const bad[] = {"224.0.0.1", "255.255.255.255", "0.0.0.0",
	                                  "127.0.0.1", "ff02::1",         "::ffff:224.0.0.1"};
	struct ms_rig *rig = *state;
	struct map_request request = ms_request(rig, rig->itr);

	sim_add_address(rig->host, "2001:db8::1");
	request.probe = true;
	ms_send_request(rig->itr, &request, "10.2.0.1", false);
	request.probe = false;
	for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
		request.rlocs[0] = sim_addr(bad[i]);
		ms_send_request(rig->itr, &request, "10.2.0.1", false);
	}
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->host->sent, 0);
	assert_int_equal(rig->server->env.counters.requests_dropped, 1 + ARRAY_LEN(bad));
}

static void test_garbage_and_replies_are_counted_and_dropped(void **state)
{
	static const uint8_t reply[12] = {0x20}, cut[6] = {0x10}, empty[1] = {0};
	static const uint8_t afi_17[] = {0x10, 0, 0,  1, [12] = 0, 0, 0,  1, 192,
	                                 0,    2, 11, 0, 8,        0, 17, 0};
	struct ms_rig *rig = *state;

	sim_send(rig->itr, RIG_SERVER, reply, sizeof(reply));
	sim_send(rig->itr, RIG_SERVER, cut, sizeof(cut));
	sim_send(rig->itr, RIG_SERVER, empty, 0);
	sim_send(rig->itr, RIG_SERVER, afi_17, sizeof(afi_17));
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->host->sent, 0);
	assert_int_equal(rig->server->env.counters.unexpected, 1);
	assert_int_equal(rig->server->env.counters.malformed, 2);
	assert_int_equal(rig->server->env.counters.unsupported, 1);
}

static void expect_forwarded(struct ms_rig *rig, struct sim_host *etr)
{
	struct map_request request = {0};
	struct ecm ecm;

	assert_int_equal(etr->inbox.count, 1);
	struct reader r = reader_of(etr->inbox.items[0].data, etr->inbox.items[0].len);

	assert_true(ecm_parse(&r, &ecm) && map_request_parse(&ecm.message, &request));
	assert_int_equal(request.nonce, rig->nonce);
	assert_int_equal(ecm.from.port, SIM_PORT);
	assert_string_equal(ADDR_TEXT(&request.rlocs[0]), "192.0.2.11");
	sim_clear_inbox(etr);
}

static void test_without_proxy_reply_the_request_goes_to_the_etr(void **state)
{
	struct ms_rig *rig = *state;

	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12,2,1 192.0.2.13,1,1", NO_PROXY);
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", NO_PROXY);
	ASKS("10.2.0.1", RIG_SILENCE);
	expect_forwarded(rig, rig->etr2);
	struct map_request request = ms_request(rig, rig->itr);

	ms_send_request(rig->itr, &request, "10.2.1.1", true);
	assert_string_equal(ms_reply(rig, rig->itr), RIG_SILENCE);
	expect_forwarded(rig, rig->etr);
}

static void test_one_etr_asking_for_proxy_replies_is_enough(void **state)
{
	struct ms_rig *rig = *state;

	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13", NO_PROXY);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.12,192.0.2.13");
}

static void test_an_etr_is_not_left_to_hide_anothers_prefix(void **state)
{
	struct ms_rig *rig = *state;

	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12", NO_PROXY);
	ms_register(rig, rig->etr2, "10.2.1.0/24 192.0.2.13", NO_PROXY);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.12");
	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12", PROXY);
	ASKS("10.2.200.1", "10.2.128.0/17>192.0.2.12");
}

static void test_forwarding_never_loops(void **state)
{
	struct ms_rig *rig = *state;
	struct map_request request = ms_request(rig, rig->itr);

	ms_load(rig, ASKER "site lyon { key=k prefixes={10.2.0.0/16} }", "");
	ms_register(rig, rig->etr, "10.2.0.0/24 " RIG_SERVER, NO_PROXY);
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", NO_PROXY);
	ms_send_request(rig->itr, &request, "10.2.0.1", false);
	ms_send_request(rig->etr, &request, "10.2.1.1", false);
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->server->env.counters.requests_dropped, 2);
	assert_int_equal(rig->server->env.counters.requests_forwarded, 0);
}

static size_t flood(struct ms_rig *rig, struct sim_host *from, struct sim_host *to, const char *eid)
{
	struct map_request request = ms_request(rig, to);
	size_t before = rig->host->sent;

	for (size_t i = 0; i < 600; i++)
		ms_send_request(from, &request, eid, false);
	sim_run(rig->sim, 2 * rig->sim->delay);
	return rig->host->sent - before;
}

static void test_replies_are_limited_unless_within_one_site(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES "answer-strangers = true", "");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", NO_PROXY);
	assert_int_equal(flood(rig, rig->itr, rig->itr2, "10.9.0.1"), 600);
	assert_int_equal(flood(rig, rig->stranger, rig->itr, "10.9.0.1"), 500);
	assert_int_equal(rig->server->env.counters.requests_limited, 100);
	assert_in_range(flood(rig, rig->itr, rig->etr, "10.9.0.1"), 0, 2);
	assert_in_range(flood(rig, rig->stranger, rig->stranger, "10.2.0.1"), 0, 2);
	assert_int_equal(flood(rig, rig->itr, rig->itr, "10.9.0.1"), 600);
	sim_run(rig->sim, SECOND);
	assert_int_equal(flood(rig, rig->itr, rig->stranger, "10.9.0.1"), 500);
}

static void test_a_name_gets_its_longest_zone(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES,
	        "10.3.0.0/16 203.0.113.1 name=Nice.Example\n10.3.1.0/24 203.0.113.2\n"
	        "10.2.9.0/24 203.0.113.3 name=shop.lyon.example");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", NO_PROXY);
	ASKS("www.nICE.example", "10.3.1.0/24>203.0.113.2 10.3.0.0/16>203.0.113.1");
	ASKS("lyon.example", "10.2.0.0/24>192.0.2.12 10.2.1.0/24:ask");
	ASKS("a.shop.lyon.example", "10.2.9.0/24>203.0.113.3");
	assert_int_equal(rig->dns_asked, 0);
	ASKS("notlyon.example example", "");
	assert_int_equal(rig->dns_asked, 2);
}

static const char *ask_from(struct ms_rig *rig, const char *source, const char *name)
{
	struct map_request request = ms_request(rig, rig->itr);

	request.source = sim_prefix(source);
	ms_send_request(rig->itr, &request, name, false);
	return ms_reply(rig, rig->itr);
}

static void test_a_name_is_in_the_instance_of_the_source_eid(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES TENANT,
	        "10.3.0.0/24 203.0.113.1 name=a.example\n[7]10.3.0.0/24 203.0.113.7 "
	        "name=a.example");
	rig->dns_answer = "10.3.0.1";
	assert_string_equal(ask_from(rig, "[7]10.1.0.9", "a.example"),
	                    "[7]10.3.0.0/24>203.0.113.7");
	assert_string_equal(ask_from(rig, "[8]10.1.0.9", "a.example"), "");
	assert_string_equal(ask_from(rig, "[7]10.1.0.9", "b.example"), "");
	assert_int_equal(rig->dns_asked, 0);
}

static void test_other_names_go_to_dns_for_sites_only(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.3.0.0/16 203.0.113.1\n10.3.1.0/24 203.0.113.2");
	rig->dns_answer = "10.3.0.1 10.3.0.2 172.16.0.1";
	for (int cached = 0; cached < 2; cached++) {
		rig->dns_cached = cached;
		assert_string_equal(ask_from(rig, "10.1.2.9", "www.example"),
		                    "10.3.1.0/24>203.0.113.2 10.3.0.0/16>203.0.113.1");
	}
	assert_string_equal(PREFIX_TEXT(&rig->dns_subnet), "10.1.2.0/24");
	assert_string_equal(ms_ask(rig, rig->stranger, "www.example"), "");
	assert_int_equal(rig->dns_asked, 2);
}

static void test_a_zone_that_overflows_goes_to_dns(void **state)
{
	struct ms_rig *rig = *state;
	char *mappings = ms_many_mappings(2, 60, "");

	ms_load(rig, SITES, mappings);
	free(mappings);
	rig->dns_answer = "10.2.0.7";
	ASKS("www.lyon.example", "10.2.0.7/32>203.0.113.1");
}

static void test_a_request_waits_for_dns_over_a_reload_and_not_past_the_end(void **state)
{
	struct ms_rig *rig = *state;
	struct map_request request = ms_request(rig, rig->itr);

	rig->dns_answer = "10.3.0.1";
	ms_send_request(rig->itr, &request, "www.example", false);
	sim_run(rig->sim, RIG_DNS_DELAY / 2);
	ms_load(rig, "", "10.3.0.0/24 203.0.113.1");
	assert_string_equal(ms_reply(rig, rig->itr), "10.3.0.0/24>203.0.113.1");
	ms_load(rig, SITES, "");
	ms_send_request(rig->itr, &request, "www.example", false);
	sim_run(rig->sim, RIG_DNS_DELAY / 2);
	assert_int_equal(rig->server->resolver.waiting_count, 1);
}

static void test_registered_beats_static_until_it_expires(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, "10.2.0.0/24 203.0.113.1");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	sim_run(rig->sim, 100 * SECOND);
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13", PROXY);
	sim_run(rig->sim, 79 * SECOND);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.12,192.0.2.13");
	sim_run(rig->sim, 2 * SECOND);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.13");
	sim_run(rig->sim, 101 * SECOND);
	ASKS("10.2.0.1", "10.2.0.0/24>203.0.113.1");
}

static void test_without_merge_the_newest_claim_wins(void **state)
{
	static const struct map_register merge = {.proxy_reply = true, .merge = true};
	struct ms_rig *rig = *state;

	ms_load(rig, ASKER LYON("merge=false"), "");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13", PROXY);
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.13");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", merge);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.12");
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13", merge);
	ASKS("10.2.0.1", "10.2.0.0/24>192.0.2.12,192.0.2.13");
}

static void test_the_table_stops_at_max_mappings(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, "max-mappings=1\n" SITES, "");
	ms_register(rig, rig->etr, "10.2.0.0/24 192.0.2.12", PROXY);
	ms_register(rig, rig->etr, "10.2.1.0/24 192.0.2.12", PROXY);
	ms_register(rig, rig->etr2, "10.2.0.0/24 192.0.2.13", PROXY);
	ASKS("10.2.0.1 10.2.1.1", "10.2.0.0/24>192.0.2.12,192.0.2.13 10.2.1.0/24:native1");
}

static void test_a_sweep_expires_more_than_one_slice(void **state)
{
	struct ms_rig *rig = *state;
	struct table *table = &rig->server->table;
	struct owner owner = {OWNER_MIRROR};
	struct lease *lease = lease_new();
	struct record record = {sim_prefix("10.9.0.0"), .ttl = 1};

	for (unsigned i = 0; i < 9000; i++) {
		record.eid.addr.bytes[2] = (uint8_t)(i >> 8);
		record.eid.addr.bytes[3] = (uint8_t)i;
		table_claim(table, &owner, &record,
		            &(struct claim_terms){i % 3 ? 0 : MINUTE, i % 3 == 1 ? lease : NULL});
	}
	lease_end(&table->expiry, lease, 2 * MINUTE);
	sim_run(rig->sim, 59 * SECOND);
	assert_int_equal(owner.claims, 9000);
	sim_run(rig->sim, 2 * SECOND);
	assert_int_equal(owner.claims, 6000);
	sim_run(rig->sim, MINUTE);
	assert_int_equal(owner.claims, 3000);
	assert_false(timer_running(&table->expiry.sweep));
	table_clear(table);
}

static void test_warming_finds_the_likely_match(void **state)
{
	struct ms_rig *rig = *state;
	const struct tree *tree = &rig->server->table.tree;
	char *mappings = ms_many_mappings(3, 2000, "10.4.0.0/16 203.0.113.2");
	struct prefix eids[] = {sim_prefix("10.3.1.7"), sim_prefix("10.4.9.9"),
	                        sim_prefix("10.3.0.0/20")};
	const void *likely[ARRAY_LEN(eids)];

	ms_load(rig, SITES, mappings);
	free(mappings);
	tree_warm(tree, eids, ARRAY_LEN(eids), likely);
	for (size_t i = 0; i < ARRAY_LEN(eids); i++)
		assert_ptr_equal(likely[i], tree_match(tree, &eids[i]));
}

static void test_a_full_table_takes_a_site_up_to_an_equal_share(void **state)
{
	struct ms_rig *rig = *state;
	char line[64];

	ms_load(rig, "max-mappings=4\n" SITES ASKER, "");
	for (int i = 0; i < 6; i++) {
		snprintf(line, sizeof(line), "10.2.%d.0/24 192.0.2.12", i);
		ms_register(rig, rig->etr, line, PROXY);
	}
	assert_int_equal(rig->server->table.tree.count, 4);
	for (int i = 0; i < 6; i++) {
		snprintf(line, sizeof(line), "10.1.%d.0/24 192.0.2.11", i);
		ms_register(rig, rig->itr, line, PROXY);
		ms_register(rig, rig->itr2, line, PROXY);
	}
	assert_int_equal(rig->server->table.tree.count, 6);
	ms_register(rig, rig->itr, "10.1.0.0/24", PROXY);
	ms_register(rig, rig->itr2, "10.1.0.0/24", PROXY);
	ms_register(rig, rig->etr, "10.2.5.0/24 192.0.2.12", PROXY);
	ms_register(rig, rig->itr, "10.1.5.0/24 192.0.2.11", PROXY);
	ASKS("10.2.5.1 10.1.5.1", "10.2.4.0/22:native1 10.1.5.0/24>192.0.2.11");
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_best_match_comes_first_then_its_more_specifics),
	        RIG_TEST(test_overflowing_more_specifics_narrow_the_mapping),
	        RIG_TEST(test_negative_replies_are_the_widest_correct_ones),
	        RIG_TEST(test_the_lcaf_form_is_echoed),
	        RIG_TEST(test_several_records_get_one_reply),
	        RIG_TEST(test_the_reply_goes_to_an_itr_rloc),
	        RIG_TEST(test_probes_and_bad_reply_addresses_are_dropped),
	        RIG_TEST(test_garbage_and_replies_are_counted_and_dropped),
	        RIG_TEST(test_without_proxy_reply_the_request_goes_to_the_etr),
	        RIG_TEST(test_one_etr_asking_for_proxy_replies_is_enough),
	        RIG_TEST(test_an_etr_is_not_left_to_hide_anothers_prefix),
	        RIG_TEST(test_forwarding_never_loops),
	        RIG_TEST(test_replies_are_limited_unless_within_one_site),
	        RIG_TEST(test_a_name_gets_its_longest_zone),
	        RIG_TEST(test_a_name_is_in_the_instance_of_the_source_eid),
	        RIG_TEST(test_other_names_go_to_dns_for_sites_only),
	        RIG_TEST(test_a_zone_that_overflows_goes_to_dns),
	        RIG_TEST(test_a_request_waits_for_dns_over_a_reload_and_not_past_the_end),
	        RIG_TEST(test_registered_beats_static_until_it_expires),
	        RIG_TEST(test_without_merge_the_newest_claim_wins),
	        RIG_TEST(test_the_table_stops_at_max_mappings),
	        RIG_TEST(test_a_sweep_expires_more_than_one_slice),
	        RIG_TEST(test_warming_finds_the_likely_match),
	        RIG_TEST(test_a_full_table_takes_a_site_up_to_an_equal_share),
	};

	return cmocka_run_group_tests_name("server requests", tests, NULL, NULL);
}
