/* The simulated world keeps the promises of base/net/net.h, on which the other tests lean. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "tests/unit/support/sim.h"

struct side {
	struct sim_host *host;
	struct stream *stream;
	size_t received, largest, drains;
	bool up, down;
};

static struct sim *sim;
static struct side client, server;

static void on_up(void *ctx)
{
	((struct side *)ctx)->up = true;
}

static size_t on_input(void *ctx, const uint8_t *data, size_t len)
{
	struct side *side = ctx;

	side->largest = MAX(side->largest, len);
	for (size_t i = 0; i < len; i++)
		assert_int_equal(data[i], side->received++ % 251);
	return len;
}

static void on_drained(void *ctx)
{
	((struct side *)ctx)->drains++;
}

static void on_down(void *ctx, const char *why UNUSED)
{
	struct side *side = ctx;

	side->down = true;
	stream_close(side->stream);
}

static const struct stream_handler handler = {on_up, on_input, on_drained, on_down};

static void on_accepted(void *ctx, struct stream *stream)
{
	stream->handler = &handler;
	stream->ctx = ctx;
	server.stream = stream;
}

static int setup(void **state UNUSED)
{
	sim = sim_new(1);
	client = (struct side){sim_host(sim, "192.0.2.11")};
	server = (struct side){sim_host(sim, "192.0.2.1")};
	sim_listen(server.host, on_accepted, &server);
	return 0;
}

static int teardown(void **state UNUSED)
{
	sim_free(sim);
	return 0;
}

static void dial_and_write(size_t len)
{
	struct endpoint to = sim_endpoint("192.0.2.1", SIM_PORT);

	client.stream = client.host->net.connect(&client.host->net, &to, NULL, &handler, &client);
	for (size_t i = 0; i < len; i++)
		stream_write(client.stream, &(uint8_t){i % 251}, 1);
}

static void datagrams_keep_their_order_and_delay(void **state UNUSED)
{
	for (uint8_t i = 0; i < 100; i++)
		sim_send(client.host, "192.0.2.1", &i, 1);
	assert_true(SIM_UNTIL(sim, server.host->inbox.count == 100, SECOND));
	assert_int_equal(clock_now(&sim->clock), SIM_START + MSEC);
	for (size_t i = 0; i < 100; i++)
		assert_int_equal(server.host->inbox.items[i].data[0], i);
}

static void datagrams_get_lost(void **state UNUSED)
{
	sim->loss = 20;
	for (int i = 0; i < 1000; i++)
		sim_send(client.host, "192.0.2.1", NULL, 0);
	sim_run(sim, SECOND);
	assert_in_range(server.host->inbox.count, 750, 850);
}

static void a_stream_is_split_and_ends_after_its_data(void **state UNUSED)
{
	sim->split = 1;
	dial_and_write(1000);
	assert_true(SIM_UNTIL(sim, client.up, SECOND));
	stream_close(client.stream);
	assert_true(SIM_UNTIL(sim, server.down, 10 * MSEC));
	assert_int_equal(server.received, 1000);
	assert_int_equal(server.largest, 1);
}

static void a_paused_reader_holds_the_writer_back(void **state UNUSED)
{
	sim->split = SIM_SPLIT_RANDOM;
	dial_and_write(400000);
	assert_true(SIM_UNTIL(sim, server.stream, SECOND));
	stream_pause(server.stream, true);
	sim_run(sim, MINUTE);
	assert_true(stream_backlog(client.stream) > STREAM_HIGH_WATER);
	assert_int_equal(server.received + client.drains, 0);
	stream_pause(server.stream, false);
	assert_true(SIM_UNTIL(sim, server.received == 400000, 20 * MSEC));
	assert_int_equal(client.drains, 1);
	sim_break(server.host);
	assert_true(SIM_UNTIL(sim, client.down && server.down, 10 * MSEC));
}

static void a_partition_times_both_ends_out(void **state UNUSED)
{
	dial_and_write(0);
	sim_run(sim, SECOND);
	server.host->isolated = true;
	assert_false(SIM_UNTIL(sim, client.down || server.down, SIM_KEEPALIVE - 2 * SECOND));
	assert_true(SIM_UNTIL(sim, client.down && server.down, 3 * SECOND));
}

static void a_killed_host_refuses(void **state UNUSED)
{
	sim_kill(server.host);
	dial_and_write(0);
	assert_true(SIM_UNTIL(sim, client.down, 10 * MSEC));
	assert_false(client.up);
}

static void an_address_works_only_by_its_own_link(UNUSED void **state)
{
	struct sim_host *router = sim_host(sim, "198.18.0.1"), *peer = sim_host(sim, "198.18.1.1");
	struct endpoint to = sim_endpoint("198.18.1.1", SIM_PORT);
	struct addr first = sim_addr("198.18.0.1"), second = sim_addr("198.18.0.2");
	const uint8_t byte = 0;

	sim_add_address(router, "198.18.0.2");
	for (enum sim_link link = SIM_LINK_NO_CARRIER; link <= SIM_LINK_SILENT; link++) {
		sim_set_link(router, &first, link);
		assert_int_equal(router->net.link(&router->net, &first) == LINK_UP,
		                 link == SIM_LINK_SILENT);
		router->net.send(&router->net, &to, NULL, &byte, 1);
		router->net.send(&router->net, &to, &second, &byte, 1);
		sim_send(peer, "198.18.0.1", &byte, 1);
		sim_send(peer, "198.18.0.2", &byte, 1);
		sim_run(sim, SECOND);
		assert_int_equal(peer->inbox.count, 1);
		assert_true(addr_equal(&peer->inbox.items[0].from.addr, &second));
		assert_int_equal(router->inbox.count, 1);
		assert_true(addr_equal(&router->inbox.items[0].to.addr, &second));
		sim_clear_inbox(peer);
		sim_clear_inbox(router);
	}
}

static void a_stream_follows_its_local_address(UNUSED void **state)
{
	struct addr local =
	        client.host->net.local(&client.host->net, &(struct addr){AFI_IPV4}).addr;

	sim_add_address(client.host, "198.18.0.2");
	dial_and_write(0);
	assert_true(SIM_UNTIL(sim, client.up, SECOND));
	sim_set_link(client.host, &local, SIM_LINK_SILENT);
	assert_true(SIM_UNTIL(sim, client.down && server.down, 2 * SIM_KEEPALIVE));
}

static bool always_apart(UNUSED void *ctx, UNUSED const struct sim_host *a,
                         UNUSED const struct sim_host *b)
{
	return true;
}

static void a_peer_that_died_behind_a_partition_resets_later(UNUSED void **state)
{
	dial_and_write(0);
	assert_true(SIM_UNTIL(sim, client.up, SECOND));
	sim->apart = always_apart;
	sim_kill(server.host);
	stream_write(client.stream, (const uint8_t *)"", 1);
	assert_false(SIM_UNTIL(sim, client.down, 5 * SECOND));
	sim->apart = NULL;
	assert_true(SIM_UNTIL(sim, client.down, SECOND));
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, setup, teardown)

int main(void)
{
	const struct CMUnitTest tests[] = {
	        TEST(datagrams_keep_their_order_and_delay),
	        TEST(datagrams_get_lost),
	        TEST(a_stream_is_split_and_ends_after_its_data),
	        TEST(a_paused_reader_holds_the_writer_back),
	        TEST(a_partition_times_both_ends_out),
	        TEST(a_killed_host_refuses),
	        TEST(an_address_works_only_by_its_own_link),
	        TEST(a_stream_follows_its_local_address),
	        TEST(a_peer_that_died_behind_a_partition_resets_later),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
