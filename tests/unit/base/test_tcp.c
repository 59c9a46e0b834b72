/* Streams on real loopback sockets keep the promises of base/net/net.h. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <errno.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/net/tcp.h"
#include "tests/unit/support/real_loop.h"

static struct side {
	struct stream *stream;
	size_t unit; /* it takes input in these pieces; 0 takes none */
	size_t received, to_send, sent;
	bool up, closes;
	char down[100];
} client, server;
static struct loop *loop;
static struct tcp_listener *listener;
static struct error error;
static uint16_t port;

static void hang_up(struct side *side)
{
	if (side->stream)
		stream_close(side->stream);
	side->stream = NULL;
}

static void pump(void *ctx)
{
	struct side *side = ctx;
	uint8_t piece[1000];

	while (side->sent < side->to_send && stream_backlog(side->stream) < STREAM_HIGH_WATER) {
		size_t len = MIN(sizeof(piece), side->to_send - side->sent);

		for (size_t i = 0; i < len; i++)
			piece[i] = (uint8_t)(side->sent++ % 251);
		stream_write(side->stream, piece, len);
	}
}

static void on_up(void *ctx)
{
	((struct side *)ctx)->up = true;
}

static size_t on_input(void *ctx, const uint8_t *data, size_t len)
{
	struct side *side = ctx;

	if (!side->unit || len < side->unit)
		return 0;
	assert_int_equal(data[0], side->received % 251);
	side->received += side->unit;
	if (side->closes)
		hang_up(side);
	return side->unit;
}

static void on_down(void *ctx, const char *why)
{
	struct side *side = ctx;

	hang_up(side);
	strncpy(side->down, why, sizeof(side->down) - 1);
}

static const struct stream_handler handler = {on_up, on_input, pump, on_down};

static void accepted(UNUSED void *ctx, struct stream *stream)
{
	assert_null(server.stream);
	server.stream = stream;
	stream->handler = &handler;
	stream->ctx = &server;
}

static bool listen_on(struct tcp_listener *which, const char *address, const struct tcp_peer *peer)
{
	struct endpoint local = real_endpoint(address, port);

	return tcp_listen(which, &local.addr, 1, port, peer, peer != NULL, &error);
}

static void dial(const char *address, const struct tcp_auth *auth)
{
	struct endpoint to = real_endpoint(address, port), from = real_endpoint("127.0.0.9", 0);

	hang_up(&client);
	hang_up(&server);
	client = server = (struct side){.unit = 100};
	client.stream = tcp_connect(loop, &to, &from.addr, 0, auth, &handler, &client);
}

static void connect_to(const char *address)
{
	dial(address, NULL);
	RUN_UNTIL(loop, client.up && server.stream);
}

static void send_bytes(struct side *side, size_t count)
{
	side->to_send += count;
	pump(side);
}

static int set_up(UNUSED void **state)
{
	loop = loop_new();
	listener = tcp_listener_new(loop, accepted, NULL);
	port = real_free_port();
	return listen_on(listener, "127.0.0.2", NULL) ? 0 : -1;
}

static int tear_down(UNUSED void **state)
{
	hang_up(&client);
	hang_up(&server);
	tcp_listener_free(listener);
	loop_free(loop);
	return 0;
}

static void a_long_stream_arrives_in_order(UNUSED void **state)
{
	dial("127.0.0.2", NULL);
	send_bytes(&client, 5000000);
	RUN_UNTIL(loop, server.received == 5000000);
	assert_string_equal(ADDR_TEXT(&server.stream->peer), "127.0.0.9");
}

static void what_waited_in_a_pause_comes_before_the_end(UNUSED void **state)
{
	connect_to("127.0.0.2");
	stream_pause(server.stream, true);
	send_bytes(&server, 100);
	send_bytes(&client, 10000);
	RUN_UNTIL(loop, client.received && !stream_backlog(client.stream));
	hang_up(&client);
	stream_pause(server.stream, false);
	assert_int_equal(server.received, 0);
	RUN_UNTIL(loop, *server.down);
	assert_int_equal(server.received, 10000);
	assert_string_equal(server.down, "closed by the peer");
}

static void closing_sends_the_last_words_and_is_safe_in_a_handler(UNUSED void **state)
{
	connect_to("127.0.0.2");
	server.closes = true;
	send_bytes(&client, 1000);
	hang_up(&client);
	RUN_UNTIL(loop, !server.stream);
	assert_int_equal(server.received, 100);
	assert_string_equal(server.down, "");
}

static void input_that_is_never_taken_ends_the_stream(UNUSED void **state)
{
	connect_to("127.0.0.2");
	server.unit = 0;
	send_bytes(&client, STREAM_INPUT_MAX);
	RUN_UNTIL(loop, *server.down);
	assert_string_equal(server.down, "the peer sent too long a message");
}

static void a_failure_to_connect_comes_from_the_loop(UNUSED void **state)
{
	dial("127.0.0.3", NULL);
	send_bytes(&client, 10);
	assert_string_equal(client.down, "");
	RUN_UNTIL(loop, *client.down);
	assert_string_equal(client.down, "Connection refused");
	dial("127.0.0.3", NULL);
	hang_up(&client);
}

static void a_listener_moves_or_else_stays_as_it_was(UNUSED void **state)
{
	struct tcp_listener *other = tcp_listener_new(loop, accepted, NULL);

	assert_true(listen_on(other, "127.0.0.3", NULL));
	assert_false(listen_on(listener, "0.0.0.0", NULL));
	assert_non_null(strstr(error.text, strerror(EADDRINUSE)));
	connect_to("127.0.0.2");
	tcp_listener_free(other);
	assert_true(listen_on(listener, "0.0.0.0", NULL));
	connect_to("127.0.0.4");
	assert_true(listen_on(listener, "127.0.0.5", NULL));
	connect_to("127.0.0.5");
}

static void a_connection_from_before_the_key_is_not_accepted(UNUSED void **state)
{
	struct tcp_peer peer = {.auth = {TCP_AUTH_MD5, 1, {{.secret = {6, "sesame"}}}}};

	if (!tcp_auth_supported(TCP_AUTH_MD5, &error)) {
		print_message("%s\n", error.text);
		skip();
	}
	prefix_parse("127.0.0.8/30", &peer.addresses);
	dial("127.0.0.2", NULL);
	assert_true(listen_on(listener, "127.0.0.2", &peer));
	RUN_UNTIL(loop, *client.down);
	assert_null(server.stream);
	dial("127.0.0.2", &peer.auth);
	RUN_UNTIL(loop, server.stream);
	assert_true(listen_on(listener, "127.0.0.2", NULL));
	connect_to("127.0.0.2");
}

static void accepting_goes_on_after_descriptors_ran_out(UNUSED void **state)
{
	struct rlimit normal, none;

	dial("127.0.0.2", NULL);
	getrlimit(RLIMIT_NOFILE, &normal);
	none = (struct rlimit){3, normal.rlim_max};
	setrlimit(RLIMIT_NOFILE, &none);
	RUN_UNTIL(loop, client.up);
	setrlimit(RLIMIT_NOFILE, &normal);
	assert_null(server.stream);
	RUN_UNTIL(loop, server.stream);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup_teardown(a_long_stream_arrives_in_order, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(what_waited_in_a_pause_comes_before_the_end, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(
	                closing_sends_the_last_words_and_is_safe_in_a_handler, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(input_that_is_never_taken_ends_the_stream, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(a_failure_to_connect_comes_from_the_loop, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(a_listener_moves_or_else_stays_as_it_was, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(a_connection_from_before_the_key_is_not_accepted,
	                                        set_up, tear_down),
	        cmocka_unit_test_setup_teardown(accepting_goes_on_after_descriptors_ran_out, set_up,
	                                        tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
