/* One premap-ms mirroring another. The rig's server is the mirror, and `far` the original. */
#include <stdlib.h>

#include "tests/unit/support/ms_rig.h"

#define FAR "192.0.2.2"
#define MIRROR(host, filters) "mirror \"" host "\" { key=k " filters " }\n"
#define PEER(address) "site peer { key=k rlocs={" address "} }\n"
#define FAR_SITES PEER(RIG_SERVER) LYON("")
#define FAR_KNOWS_MIRROR "site peer { key=k rlocs=" RIG_SERVER " mirror=true }\n" LYON("")
#define ASKS(words, expected) assert_string_equal(ms_ask(rig, rig->itr, words), expected)

static struct ms_rig far;

static void receive(UNUSED void *ctx, const struct datagram *datagram)
{
	server_receive(far.server, datagram);
}

static void accepted(UNUSED void *ctx, struct stream *stream)
{
	server_accept(far.server, stream, SIM_PORT);
}

static void start_far(struct ms_rig *rig, const char *conf, const char *mappings)
{
	if (!far.host)
		far.host = sim_host(rig->sim, FAR);
	far.server = server_new(&far.host->net, NULL, NULL);
	sim_receive(far.host, receive, NULL);
	sim_listen(far.host, accepted, NULL);
	ms_load(&far, conf, mappings);
}

static void kill_far(void)
{
	sim_kill(far.host);
	server_free(far.server);
	conf_free(&ms_conf_schema, far.conf);
	far = (struct ms_rig){.host = far.host};
}

static int teardown(void **state)
{
	kill_far();
	far.host = NULL;
	return ms_teardown(state);
}

static void test_mirrored_mappings_reach_itrs_without_tags_and_yield_to_ours(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, FAR_SITES, "10.3.0.0/24 203.0.113.1 as=3\n10.4.0.0/24 203.0.113.1");
	ms_load(rig, PARIS("") MIRROR(FAR, "subscribe={\"::/0\"}"), "10.4.0.0/24 203.0.113.2");
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""),
	                    "10.3.0.0/24>203.0.113.1 10.4.0.0/24>203.0.113.2 1=success");
	assert_string_equal(ms_bulk(rig, rig->itr, "AS3"), "1=success");
	ms_subscribe(rig, rig->itr, ms_subscription(rig), "::/0");
	ms_load(&far, FAR_SITES, "10.4.0.0/24 203.0.113.9");
	assert_string_equal(ms_pushes(rig, rig->itr), "10.3.0.0/24:gone");
	ms_load(rig, PARIS("") MIRROR(FAR, "subscribe={\"::/0\"}"), "");
	assert_string_equal(ms_pushes(rig, rig->itr), "10.4.0.0/24>203.0.113.9");
	ms_load(rig, PARIS(""), "");
	assert_string_equal(ms_pushes(rig, rig->itr), "10.4.0.0/24:gone");
	assert_int_equal(far.server->publisher.subscriber_count, 0);
}

static void test_mirrored_mappings_never_go_to_a_mirror(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, FAR_SITES MIRROR(RIG_SERVER, "subscribe={\"::/0\"}"),
	          "10.3.0.0/24 203.0.113.1");
	ms_load(rig, PEER(FAR) PARIS("mirror=true") MIRROR(FAR, "subscribe={\"::/0\"}"),
	        "10.4.0.0/24 203.0.113.2");
	sim_run(rig->sim, 10 * SECOND);
	assert_int_equal(rig->server->table.tree.count, 2);
	assert_int_equal(far.server->table.tree.count, 2);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.4.0.0/24>203.0.113.2 1=success");
	ms_load(&far, FAR_SITES MIRROR(RIG_SERVER, "subscribe={\"::/0\"}"), "");
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->server->table.tree.count, 1);
	assert_int_equal(far.server->table.tree.count, 1);
}

static void test_what_vanished_during_a_break_is_dropped(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, FAR_SITES, "10.3.0.0/24 203.0.113.1\n10.4.0.0/24 203.0.113.1");
	ms_load(rig, SITES MIRROR(FAR, "subscribe={\"::/0\"}"), "");
	sim_run(rig->sim, SECOND);
	kill_far();
	sim_run(rig->sim, 5 * SECOND);
	ASKS("10.3.0.1", "10.3.0.0/24>203.0.113.1");
	start_far(rig, FAR_SITES, "10.4.0.0/24 203.0.113.1");
	/* Its site never registers, so its table is partial until register-timeout-s. */
	sim_run(rig->sim, 179 * SECOND);
	ASKS("10.3.0.1", "10.3.0.0/24>203.0.113.1");
	sim_run(rig->sim, 2 * SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.4.0.0/24>203.0.113.1 1=success");
	assert_int_equal(rig->server->env.counters.mapping_changes, 3);
}

static void test_mappings_last_for_the_subscription_or_else_their_ttl(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, FAR_SITES, "10.3.0.0/24 203.0.113.1 ttl=5\n10.4.0.0/24 203.0.113.1 ttl=2");
	ms_load(rig,
	        SITES MIRROR(FAR, "subscribe={10.3.0.0/16} bulk={10.4.0.0/16} subscribe-s=600"),
	        "");
	sim_run(rig->sim, 30 * MINUTE);
	assert_int_equal(rig->server->env.counters.mapping_changes, 2);
	far.host->isolated = true;
	sim_run(rig->sim, 3 * MINUTE);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.3.0.0/24>203.0.113.1 1=success");
	sim_run(rig->sim, 3 * MINUTE);
	assert_int_equal(rig->server->table.tree.count, 0);
}

static void test_a_request_for_a_mirrored_hint_goes_to_the_original(void **state)
{
	struct ms_rig *rig = *state;
	struct record record = {sim_prefix("10.2.0.0/24"), 60, .locator_count = 1};
	struct addr etr = sim_addr("192.0.2.12");
	static struct owner owner;

	start_far(rig, FAR_KNOWS_MIRROR, "");
	record.locators[0] = locator_of(&etr);
	owner = (struct owner){OWNER_STATIC};
	table_claim(&far.server->table, &owner, &record, &(struct claim_terms){0});
	ms_load(rig, PARIS("") MIRROR(FAR, "subscribe={\"::/0\"}"), "");
	sim_run(rig->sim, SECOND);
	ASKS("10.2.0.1", RIG_SILENCE);
	assert_int_equal(rig->etr->inbox.count, 1);
	assert_int_equal(far.server->env.counters.requests_forwarded, 1);
}

static void test_a_mirror_waits_for_its_host_name(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, FAR_SITES, "10.3.0.0/24 203.0.113.1");
	ms_load(rig, SITES MIRROR("far.example", "bulk={\"::/0\"}"), "");
	sim_run(rig->sim, SECOND);
	assert_int_equal(rig->host->dialled, 0);
	sim_name(rig->sim, "far.example", FAR);
	server_configure(rig->server, rig->conf);
	sim_run(rig->sim, SECOND);
	ASKS("10.3.0.1", "10.3.0.0/24>203.0.113.1");
}

#define SUBSCRIBED "subscribe={\"::/0\"}"
#define FAR2 "192.0.2.3"

static void test_a_mirror_denies_nothing_until_it_has_everything(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	start_far(rig, PEER(RIG_SERVER), "10.3.0.0/24 203.0.113.1");
	far.host->isolated = true;
	ms_load(rig, PARIS("") MIRROR(FAR, "subscribe={10.3.0.0/16}"), "");
	sim_run(rig->sim, 10 * MINUTE);
	ASKS("10.3.1.1", "10.3.0.0/16:gone");
	ASKS("10.2.0.1", "10.2.0.0/16:native15");
	ms_connect(rig, &client, rig->itr);
	ms_send_bulk(&client, (struct bulk_request){.id = 1}, "");
	assert_string_equal(ms_read(&client), "1=success");
	assert_true(client.partial);
	far.host->isolated = false;
	sim_run(rig->sim, 2 * SECOND);
	ASKS("10.3.0.1", "10.3.0.0/24>203.0.113.1");
	/* A repeated Map-Subscribe may still be on its way, so the copy is retrieved once more. */
	sim_run(rig->sim, 3 * SECOND);
	ASKS("10.3.1.1", "10.3.1.0/24:native1");
	ms_send_bulk(&client, (struct bulk_request){.id = 2}, "");
	assert_string_equal(ms_read(&client), "10.3.0.0/24>203.0.113.1 2=success");
	assert_false(client.partial);
	stream_close(client.stream);
}

static const char *solicit(struct ms_rig *rig, const char *eid)
{
	struct map_request request = ms_request(rig, rig->itr);

	request.smr_invoked = true;
	ms_send_request(rig->itr, &request, eid, false);
	return ms_reply(rig, rig->itr);
}

static void test_a_bulk_mirror_asks_again_when_a_router_doubts_it(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, PEER(RIG_SERVER), "10.3.0.0/16 203.0.113.1\n10.3.0.9/32 203.0.113.2");
	ms_load(rig, PARIS("") MIRROR(FAR, "bulk={10.0.0.0/8}"), "");
	sim_run(rig->sim, SECOND);
	ms_load(&far, PEER(RIG_SERVER), "10.3.0.0/16 203.0.113.3\n10.4.0.0/24 203.0.113.4");
	ASKS("10.3.0.9", "10.3.0.9/32>203.0.113.2");
	assert_int_equal(rig->server->env.counters.mirror_rechecks, 0);
	assert_string_equal(solicit(rig, "10.3.0.9"), "10.3.0.9/32>203.0.113.2");
	ASKS("10.4.0.1", "10.4.0.0/14:native1");
	sim_run(rig->sim, 10 * MSEC);
	assert_string_equal(solicit(rig, "10.3.0.9"), "10.3.0.0/16>203.0.113.3");
	ASKS("10.4.0.1", "10.4.0.0/24>203.0.113.4");
	assert_int_equal(rig->server->env.counters.mirror_rechecks, 2);
}

static void test_a_flood_of_requests_does_not_reach_the_original(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, PEER(RIG_SERVER), "");
	ms_load(rig, PARIS("") MIRROR(FAR, "bulk={10.0.0.0/8}"), "");
	sim_run(rig->sim, SECOND);
	for (unsigned i = 0; i < 2000; i++) {
		struct map_request request = ms_request(rig, rig->itr);
		char eid[32];

		snprintf(eid, sizeof(eid), "10.9.%u.%u", i / 256, i % 256);
		ms_send_request(rig->itr, &request, eid, false);
	}
	sim_run(rig->sim, SECOND);
	assert_int_equal(far.server->env.counters.requests_received, 128);
}

static void test_a_working_original_comes_before_a_broken_one(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_rig second = {.host = sim_host(rig->sim, FAR2)};

	start_far(rig, PEER(RIG_SERVER), "");
	ms_restart(&second, PEER(RIG_SERVER), "10.3.0.0/16 203.0.113.2\n10.4.0.0/24 203.0.113.2");
	ms_load(rig, PARIS("") MIRROR(FAR, SUBSCRIBED) MIRROR(FAR2, SUBSCRIBED), "");
	sim_run(rig->sim, SECOND);
	ms_load(&far, PEER(RIG_SERVER),
	        "10.3.0.9/32 203.0.113.1\n10.4.0.0/24 203.0.113.1\n10.5.0.0/24 203.0.113.1");
	sim_run(rig->sim, SECOND);
	ASKS("10.4.0.1", "10.4.0.0/24>203.0.113.1");
	kill_far();
	sim_run(rig->sim, SECOND);
	ASKS("10.4.0.1", "10.4.0.0/24>203.0.113.2");
	ms_load(&second, PEER(RIG_SERVER), "10.3.0.0/16 203.0.113.2");
	solicit(rig, "10.3.0.9");
	solicit(rig, "10.5.0.1");
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""),
	                    "10.3.0.0/16>203.0.113.2 10.5.0.0/24>203.0.113.1 1=success");
	sim_kill(second.host);
	server_free(second.server);
	conf_free(&ms_conf_schema, second.conf);
	start_far(rig, "", "");
}

static void test_a_mirrored_hint_with_many_hosts_inside_is_forwarded(void **state)
{
	struct ms_rig *rig = *state;
	char *hosts = ms_many_mappings(2, 70, "");

	start_far(rig, FAR_KNOWS_MIRROR, hosts);
	free(hosts);
	struct record record = notation_record("10.2.0.0/24", "192.0.2.12", 60);
	static struct owner owner;

	owner = (struct owner){OWNER_STATIC};
	table_claim(&far.server->table, &owner, &record, &(struct claim_terms){0});
	ms_load(rig, PARIS("") MIRROR(FAR, SUBSCRIBED), "");
	sim_run(rig->sim, 2 * SECOND);
	ASKS("10.2.0.200", "10.2.0.128/25>192.0.2.12");
}

#define ALL MIRROR(FAR, "subscribe={\"::/0\"}")
#define INSIDE_LYON \
	"10.2.1.0/24 203.0.113.1\n10.2.2.0/24 192.0.2.13\n10.2.3.0/24 192.0.2.13 203.0.113.1\n"

static void test_inside_a_site_a_mirrored_mapping_obeys_its_rlocs(void **state)
{
	struct ms_rig *rig = *state;
	const char *all = "10.2.1.0/24>203.0.113.1 10.2.2.0/24>192.0.2.13 "
	                  "10.2.3.0/24>192.0.2.13,203.0.113.1 1=success";

	start_far(rig, PEER(RIG_SERVER), INSIDE_LYON);
	ms_load(rig, SITES ALL, "");
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.2.2.0/24>192.0.2.13 1=success");
	ms_load(rig, PARIS("") ALL, "");
	sim_run(rig->sim, 5 * SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), all);
	ms_load(rig, SITES ALL, "");
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.2.2.0/24>192.0.2.13 1=success");
	ms_load(&far, PEER(RIG_SERVER), "10.2.2.0/24 203.0.113.1");
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "1=success");
}

static void test_a_site_without_rlocs_is_where_it_has_registered(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, PEER(RIG_SERVER), INSIDE_LYON);
	ms_load(rig, PARIS("") "site lyon { key=k prefixes={10.2.0.0/16} }\n" ALL, "");
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_ask(rig, rig->etr2, "10.2.1.1"), "10.2.1.0/24>203.0.113.1");
	ms_register(rig, rig->etr2, "10.2.0.0/16 192.0.2.13", PROXY);
	assert_string_equal(ms_bulk(rig, rig->itr, ""),
	                    "10.2.2.0/24>192.0.2.13 10.2.0.0/16>192.0.2.13 1=success");
}

static void test_a_mirrored_hint_does_not_beat_a_site_that_registers_here(void **state)
{
	struct ms_rig *rig = *state;
	struct record record = notation_record("10.2.1.0/24", "203.0.113.1", 60);
	static struct owner owner;

	start_far(rig, PEER(RIG_SERVER), "");
	owner = (struct owner){OWNER_STATIC};
	table_claim(&far.server->table, &owner, &record, &(struct claim_terms){0});
	ms_register(rig, rig->etr, "10.2.0.0/16 192.0.2.12", PROXY);
	ms_load(rig, SITES ALL, "");
	sim_run(rig->sim, SECOND);
	ASKS("10.2.1.1", "10.2.0.0/16>192.0.2.12");
}

static void test_a_wider_mirrored_mapping_ends_at_the_edge_of_a_site(void **state)
{
	struct ms_rig *rig = *state;

	start_far(rig, PEER(RIG_SERVER), "10.0.0.0/8 203.0.113.1");
	ms_load(rig, ASKER ALL, "");
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.0.0.0/8>203.0.113.1 1=success");
	ms_load(rig, SITES ALL, "");
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.0.0.0/8:ask 1=success");
	ms_load(&far, PEER(RIG_SERVER), "10.0.0.0/8 203.0.113.2");
	sim_run(rig->sim, SECOND);
	assert_string_equal(ms_bulk(rig, rig->itr, ""), "10.0.0.0/8:ask 1=success");
	ASKS("10.3.0.1", "10.3.0.0/16>203.0.113.2");
	ASKS("10.2.0.1", "10.2.0.0/16:native1");
	ASKS("10.2.0.0/15", "10.2.0.0/16:native1");
}

#undef RIG_TEST
#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, ms_setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_mirrored_mappings_reach_itrs_without_tags_and_yield_to_ours),
	        RIG_TEST(test_mirrored_mappings_never_go_to_a_mirror),
	        RIG_TEST(test_what_vanished_during_a_break_is_dropped),
	        RIG_TEST(test_mappings_last_for_the_subscription_or_else_their_ttl),
	        RIG_TEST(test_a_request_for_a_mirrored_hint_goes_to_the_original),
	        RIG_TEST(test_a_mirror_waits_for_its_host_name),
	        RIG_TEST(test_a_mirror_denies_nothing_until_it_has_everything),
	        RIG_TEST(test_a_bulk_mirror_asks_again_when_a_router_doubts_it),
	        RIG_TEST(test_a_flood_of_requests_does_not_reach_the_original),
	        RIG_TEST(test_a_working_original_comes_before_a_broken_one),
	        RIG_TEST(test_a_mirrored_hint_with_many_hosts_inside_is_forwarded),
	        RIG_TEST(test_inside_a_site_a_mirrored_mapping_obeys_its_rlocs),
	        RIG_TEST(test_a_site_without_rlocs_is_where_it_has_registered),
	        RIG_TEST(test_a_mirrored_hint_does_not_beat_a_site_that_registers_here),
	        RIG_TEST(test_a_wider_mirrored_mapping_ends_at_the_edge_of_a_site),
	};

	return cmocka_run_group_tests_name("server mirror", tests, NULL, NULL);
}
