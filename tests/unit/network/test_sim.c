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
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
