/* The Map-Resolver's side of bulk retrieval, and the standing transaction. */
#include <stdlib.h>

#include "mapping-server/publish/bulk_connection.h"
#include "tests/unit/support/ms_rig.h"

#define MANY 30000
#define GETS(filters, expected) assert_string_equal(ms_bulk(rig, rig->itr, filters), expected)
#define READS(client, expected) assert_string_equal(ms_read(client), expected)
#define TRANSACTION(n) ((struct bulk_request){.id = (n)})
#define STANDING(n) ((struct bulk_request){.standing = true, .id = (n)})

static const char table[] = "10.0.0.0/8 203.0.113.1\n"
                            "10.3.0.0/16 203.0.113.2 as=3 name=nice.example\n"
                            "10.3.1.0/24 203.0.113.3\n"
                            "10.4.0.0/24 203.0.113.4 name=shop.metz.example\n"
                            "2001:db8::/32 203.0.113.6\n"
                            "[7]10.3.0.0/16 203.0.113.7 as=3\n";
#define NICE "10.3.1.0/24>203.0.113.3 10.3.0.0/16>203.0.113.2 "
#define METZ "10.4.0.0/24>203.0.113.4 "
#define ALL NICE METZ "10.0.0.0/8>203.0.113.1 2001:db8::/32>203.0.113.6 "
#define DONE "1=success"

static void ignore(UNUSED void *ctx, UNUSED const struct record *record)
{
}

static void load_many(struct ms_rig *rig, const char *conf)
{
	char *mappings = ms_many_mappings(3, MANY, "");

	ms_load(rig, conf, mappings);
	free(mappings);
}

static size_t server_backlog(struct ms_rig *rig)
{
	return stream_backlog(
	        LIST_HEAD_OF(&rig->server->publisher.connections, struct connection, link)->stream);
}

static void test_the_null_filter_gets_the_whole_table(void **state)
{
	struct ms_rig *rig = *state;

	GETS("", DONE);
	ms_load(rig, SITES, table);
	rig->sim->split = 1;
	GETS("", ALL DONE);
	GETS("0 AS3", ALL DONE);
	GETS("::/0", ALL DONE);
}

static void test_each_kind_of_filter(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, SITES, table);
	GETS("::ffff:10.4.0.0/112", METZ "10.4.0.0/16>203.0.113.1 " DONE);
	GETS("AS3", NICE DONE);
	GETS("example", NICE METZ DONE);
	GETS("www.nice.example", NICE DONE);
	GETS("nice.example 3 10.3.1.0/24 10.3.1.0/25", NICE DONE);
	assert_int_equal(rig->dns_asked, 0);
	rig->dns_answer = "10.4.0.9 172.16.0.1";
	GETS("www.test", METZ DONE);
}

static void test_a_site_sees_only_its_instances(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, "site paris { prefixes={\"[7]10.1.0.0/16\"} rlocs={192.0.2.11} }", table);
	GETS("", "[7]10.3.0.0/16>203.0.113.7 " DONE);
	GETS("AS3 [0]10.0.0.0/8", "local![0]10.0.0.0/8 [7]10.3.0.0/16>203.0.113.7 " DONE);
	ms_load(rig, "site paris { rlocs={192.0.2.11} }", table);
	GETS("", ALL DONE);
}

static void test_each_filter_code(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, "bulk { max-filters=2 }\n" SITES, table);
	GETS("geo:lyon 10.0.0.0/99 AS3 down.test AS4",
	     "unsupported!geo:lyon bad!10.0.0.0/99 max!AS4 local!down.test " NICE DONE);
	GETS("geo:lyon", "unsupported!geo:lyon " DONE);
}

static void test_prohibited_and_switched_off(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	ms_load(rig, PARIS("bulk=false"), table);
	GETS("", "1=prohibited");
	assert_string_equal(ms_bulk(rig, rig->stranger, ""), "1=prohibited");
	ms_load(rig, "bulk { enable=false }\n" SITES, table);
	ms_connect(rig, &client, rig->itr);
	READS(&client, "");
	assert_true(client.down);
	stream_close(client.stream);
}

static void test_the_rate_limit(void **state)
{
	struct ms_rig *rig = *state;

	ms_load(rig, "bulk { requests-per-minute=2 }\n" SITES, "");
	GETS("", DONE);
	GETS("", DONE);
	GETS("", "1=limit");
	sim_run(rig->sim, 30 * SECOND);
	GETS("", DONE);
}

static void test_limits_on_connections_and_transactions(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	ms_load(rig, "bulk { max-connections=1 max-site-connections=1 max-transactions=1 }\n" SITES,
	        "");
	rig->dns_answer = "";
	ms_connect(rig, &client, rig->itr);
	ms_send_bulk(&client, TRANSACTION(1), "slow.test");
	ms_send_bulk(&client, TRANSACTION(2), "");
	READS(&client, "2=limit 1=success");
	GETS("", "1=limit");
	assert_string_equal(ms_bulk(rig, rig->etr, ""), "1=resources");
	stream_close(client.stream);
	sim_run(rig->sim, SECOND);
	GETS("", DONE);
}

static void test_strangers_cannot_use_up_connections(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client *clients = must_alloc(100 * sizeof(*clients));

	for (size_t i = 0; i < 100; i++)
		ms_connect(rig, &clients[i], rig->stranger);
	assert_int_equal(sim_stream_count(rig->host), 64);
	GETS("", DONE);
	sim_run(rig->sim, 2 * SECOND);
	assert_int_equal(sim_stream_count(rig->host), 0);
	for (size_t i = 0; i < 100; i++)
		stream_close(clients[i].stream);
	free(clients);
}

static void test_transactions_take_turns(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	load_many(rig, SITES);
	ms_connect(rig, &client, rig->itr);
	client.record = ignore;
	ms_send_bulk(&client, TRANSACTION(1), "");
	ms_send_bulk(&client, TRANSACTION(2), "10.3.0.0/20");
	READS(&client, "2=success 1=success");
	assert_int_equal(client.records, MANY + 4096);
	assert_true(client.turns > 30);
	stream_close(client.stream);
}

static void test_a_slow_client_costs_bounded_memory_and_sees_changes(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	load_many(rig, SITES);
	ms_connect(rig, &client, rig->itr);
	client.record = ignore;
	stream_pause(client.stream, true);
	ms_send_bulk(&client, TRANSACTION(1), "");
	sim_run(rig->sim, 20 * SECOND);
	assert_in_range(server_backlog(rig), 1, STREAM_HIGH_WATER + BULK_MESSAGE_MAX);
	assert_string_equal(ms_ask(rig, rig->itr, "10.3.0.1"), "10.3.0.1/32>203.0.113.1");
	size_t sent = rig->server->env.counters.bulk_records_sent;

	ms_load(rig, SITES, "10.200.0.0/24 203.0.113.9");
	stream_pause(client.stream, false);
	READS(&client, DONE);
	assert_int_equal(client.records, sent + 1);
	stream_close(client.stream);
}

static void test_stalled_and_silent_clients_are_timed_out(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client stalled, silent;

	load_many(rig, SITES);
	ms_connect(rig, &stalled, rig->itr);
	ms_connect(rig, &silent, rig->itr);
	stream_pause(stalled.stream, true);
	ms_send_bulk(&stalled, TRANSACTION(1), "");
	stream_write(silent.stream, &(uint8_t){BULK_FIRST_BYTE}, 1);
	sim_run(rig->sim, 29 * SECOND);
	assert_int_equal(sim_stream_count(rig->host), 2);
	sim_run(rig->sim, 2 * SECOND);
	assert_int_equal(sim_stream_count(rig->host), 0);
	assert_int_equal(rig->server->env.counters.connections_timed_out, 2);
	stream_close(stalled.stream);
	stream_close(silent.stream);
}

static void test_requests_wait_while_their_refusals_are_unread(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	ms_connect(rig, &client, rig->itr);
	stream_pause(client.stream, true);
	for (uint32_t id = 0; id < 50000; id++)
		ms_send_bulk(&client, STANDING(id), "");
	sim_run(rig->sim, SECOND);
	assert_in_range(server_backlog(rig), 1, STREAM_HIGH_WATER + BULK_MESSAGE_MAX);
	stream_pause(client.stream, false);
	sim_run(rig->sim, SECOND);
	assert_int_equal(client.replies, 50000);
	stream_close(client.stream);
}

static void test_a_malformed_stream_ends_that_connection_alone(void **state)
{
	static const uint8_t a_reply[] = {0xf4, 0x01, 0x80, 0, 0, 0, 0, 1};
	struct ms_rig *rig = *state;
	struct ms_client good, bad[2];

	ms_connect(rig, &good, rig->itr);
	for (size_t i = 0; i < 2; i++) {
		ms_connect(rig, &bad[i], rig->itr);
		stream_write(bad[i].stream, a_reply + i, sizeof(a_reply) - i);
		READS(&bad[i], "");
		assert_true(bad[i].down);
		stream_close(bad[i].stream);
	}
	ms_send_bulk(&good, TRANSACTION(1), "");
	READS(&good, DONE);
	assert_int_equal(rig->server->env.counters.malformed, 2);
	stream_close(good.stream);
}

static void stand(struct ms_rig *rig, struct ms_client *client)
{
	ms_subscribe(rig, rig->itr, ms_subscription(rig), "::/0");
	ms_connect(rig, client, rig->itr);
	ms_send_bulk(client, STANDING(1), "");
	READS(client, "");
	assert_int_equal(client->replies, 1);
}

static void test_pushes_use_the_standing_transaction_while_it_lasts(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	stand(rig, &client);
	sim_run(rig->sim, 10 * MINUTE);
	ms_load(rig, SITES, "10.3.0.0/24 203.0.113.1");
	READS(&client, "10.3.0.0/24>203.0.113.1");
	assert_string_equal(ms_pushes(rig, rig->itr), "");
	stream_close(client.stream);
	sim_run(rig->sim, SECOND);
	ms_load(rig, SITES, "");
	assert_string_equal(ms_pushes(rig, rig->itr), "10.3.0.0/24:gone");
}

static void test_only_the_subscriber_can_stand(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client first, other, second;

	stand(rig, &first);
	ms_connect(rig, &other, rig->itr2);
	ms_send_bulk(&other, STANDING(1), "");
	READS(&other, "1=prohibited");
	ms_send_bulk(&first, STANDING(2), "");
	READS(&first, "2=prohibited");
	assert_false(first.down);
	stand(rig, &second);
	assert_true(first.down);
	sim_run(rig->sim, 61 * MINUTE);
	assert_true(second.down);
	stream_close(first.stream);
	stream_close(other.stream);
	stream_close(second.stream);
}

static void test_overflow_closes_the_standing_connection(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	stand(rig, &client);
	load_many(rig, SITES);
	READS(&client, "");
	assert_true(client.down);
	assert_int_equal(rig->server->env.counters.push_resyncs, 1);
	stream_close(client.stream);
}

static void test_a_reload_closes_only_what_it_forbids(void **state)
{
	struct ms_rig *rig = *state;
	struct ms_client client;

	stand(rig, &client);
	ms_load(rig, PARIS(""), "");
	READS(&client, "");
	assert_false(client.down);
	ms_send_bulk(&client, TRANSACTION(5), "slow.test");
	sim_run(rig->sim, RIG_DNS_DELAY / 2);
	ms_load(rig, LYON(""), "");
	READS(&client, "");
	assert_true(client.down);
	stream_close(client.stream);
}

static void test_an_etr_that_speaks_first_is_a_bulk_client(void **state)
{
	struct ms_rig *rig = *state;
	struct addr etr = sim_addr("192.0.2.12");
	struct ms_client client;

	ms_register(
	        rig, rig->etr, "10.2.0.0/24 192.0.2.12",
	        (struct map_register){.proxy_reply = true, .want_notify = true, .reliable = true});
	assert_true(registration_awaits(rig->server->registration, &etr));
	ms_connect(rig, &client, rig->etr);
	sim_run(rig->sim, 190 * MSEC);
	ms_send_bulk(&client, TRANSACTION(1), "");
	READS(&client, "10.2.0.0/24>192.0.2.12 " DONE);
	assert_true(registration_awaits(rig->server->registration, &etr));
	stream_close(client.stream);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        RIG_TEST(test_the_null_filter_gets_the_whole_table),
	        RIG_TEST(test_each_kind_of_filter),
	        RIG_TEST(test_a_site_sees_only_its_instances),
	        RIG_TEST(test_each_filter_code),
	        RIG_TEST(test_prohibited_and_switched_off),
	        RIG_TEST(test_the_rate_limit),
	        RIG_TEST(test_limits_on_connections_and_transactions),
	        RIG_TEST(test_strangers_cannot_use_up_connections),
	        RIG_TEST(test_transactions_take_turns),
	        RIG_TEST(test_a_slow_client_costs_bounded_memory_and_sees_changes),
	        RIG_TEST(test_stalled_and_silent_clients_are_timed_out),
	        RIG_TEST(test_requests_wait_while_their_refusals_are_unread),
	        RIG_TEST(test_a_malformed_stream_ends_that_connection_alone),
	        RIG_TEST(test_pushes_use_the_standing_transaction_while_it_lasts),
	        RIG_TEST(test_only_the_subscriber_can_stand),
	        RIG_TEST(test_overflow_closes_the_standing_connection),
	        RIG_TEST(test_a_reload_closes_only_what_it_forbids),
	        RIG_TEST(test_an_etr_that_speaks_first_is_a_bulk_client),
	};

	return cmocka_run_group_tests_name("server bulk", tests, NULL, NULL);
}
