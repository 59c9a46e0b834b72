/* UDP on real loopback sockets. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/net/udp.h"
#include "tests/unit/support/real_loop.h"

static struct side {
	struct udp *udp;
	bool echoes;
	size_t count, bytes;
	struct datagram last;
} server, client;
static struct loop *loop;
static struct error error;
static uint16_t port;
static uint8_t payload[65507];

static void receive(void *ctx, const struct datagram *datagram)
{
	struct side *side = ctx;

	assert_memory_equal(datagram->data, payload, datagram->len);
	side->count++;
	side->bytes += datagram->len;
	side->last = *datagram;
	if (side->echoes)
		udp_send(side->udp, &datagram->from, &datagram->to, datagram->data, datagram->len);
}

/* Either address may be NULL. */
static bool bind_to(struct side *side, const char *first, const char *second, uint16_t to_port)
{
	struct addr addrs[2];
	size_t count = 0;

	if (first)
		addrs[count++] = real_endpoint(first, 0).addr;
	if (second)
		addrs[count++] = real_endpoint(second, 0).addr;
	return udp_bind(side->udp, addrs, count, to_port, NULL, &error);
}

static void send_to(const char *address, size_t len)
{
	struct endpoint to = real_endpoint(address, port);

	udp_send(client.udp, &to, NULL, payload, len);
}

static void assert_echo(const char *address, size_t len)
{
	size_t before = client.count;

	send_to(address, len);
	RUN_UNTIL(loop, client.count > before);
	assert_int_equal(client.last.len, len);
	assert_string_equal(ADDR_TEXT(&client.last.from.addr), address);
}

static int set_up(UNUSED void **state)
{
	for (size_t i = 0; i < sizeof(payload); i++)
		payload[i] = (uint8_t)(i % 251);
	loop = loop_new();
	port = real_free_port();
	server = (struct side){udp_new(loop, receive, &server), .echoes = true};
	client = (struct side){udp_new(loop, receive, &client)};
	return bind_to(&client, "127.0.0.9", NULL, 0) ? 0 : -1;
}

static int tear_down(UNUSED void **state)
{
	udp_free(server.udp);
	udp_free(client.udp);
	loop_free(loop);
	return 0;
}

static void a_wildcard_answers_from_the_address_that_was_asked(UNUSED void **state)
{
	assert_true(bind_to(&server, NULL, NULL, port));
	assert_echo("127.0.0.2", 0);
	assert_echo("127.0.0.3", sizeof(payload));
}

static void a_burst_is_answered_in_full(UNUSED void **state)
{
	assert_true(bind_to(&server, "127.0.0.2", NULL, port));
	for (size_t i = 1; i <= 100; i++)
		send_to("127.0.0.2", i % 50 ? 10 : 40000);
	RUN_UNTIL(loop, client.count == 100);
	assert_int_equal(client.bytes, 98 * 10 + 2 * 40000);
	assert_int_equal(udp_send_failures(server.udp), 0);
}

static void a_socket_that_is_still_wanted_keeps_its_queue(UNUSED void **state)
{
	assert_true(bind_to(&server, "127.0.0.2", NULL, port));
	send_to("127.0.0.2", 5);
	assert_true(bind_to(&server, "127.0.0.3", "127.0.0.2", port));
	RUN_UNTIL(loop, client.count == 1);
	assert_true(bind_to(&server, NULL, NULL, port));
	assert_echo("127.0.0.4", 5);
	assert_true(bind_to(&server, "127.0.0.5", "127.0.0.5", port));
	assert_echo("127.0.0.5", 5);
}

static void a_taken_address_changes_nothing(UNUSED void **state)
{
	assert_true(bind_to(&client, "127.0.0.9", NULL, port));
	assert_true(bind_to(&server, "127.0.0.2", NULL, port));
	assert_false(bind_to(&server, "127.0.0.3", "127.0.0.9", port));
	assert_non_null(strstr(error.text, "cannot bind UDP 127.0.0.9:"));
	assert_echo("127.0.0.2", 5);
	assert_true(bind_to(&client, "127.0.0.9", "127.0.0.3", port));
}

static void an_address_shares_the_port_with_a_wildcard(UNUSED void **state)
{
	assert_true(bind_to(&server, NULL, NULL, port));
	assert_true(bind_to(&client, "127.0.0.9", NULL, port));
	assert_echo("127.0.0.2", 5);
}

static void a_picked_port_stays_and_a_missing_address_is_passed_over(UNUSED void **state)
{
	struct endpoint peer = real_endpoint("127.0.0.2", 0), peer6 = real_endpoint("::1", 0);
	struct endpoint before = udp_local(client.udp, &peer.addr), after;

	assert_true(bind_to(&client, "203.0.113.77", "127.0.0.8", 0));
	after = udp_local(client.udp, &peer.addr);
	assert_string_equal(ADDR_TEXT(&after.addr), "127.0.0.8");
	assert_int_equal(after.port, before.port);
	assert_int_equal(udp_local(client.udp, &peer6.addr).addr.afi, AFI_NONE);
	assert_true(bind_to(&server, "127.0.0.2", NULL, port));
	peer.port = port;
	udp_send(client.udp, &peer, (struct addr[]){real_endpoint("203.0.113.77", 0).addr}, payload,
	         5);
	RUN_UNTIL(loop, client.count == 1);
	assert_string_equal(ADDR_TEXT(&server.last.from.addr), "127.0.0.8");
}

static void what_cannot_be_sent_is_counted(UNUSED void **state)
{
	send_to("::1", 5);
	port = 0;
	send_to("127.0.0.2", 5);
	assert_int_equal(udp_send_failures(client.udp), 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup_teardown(a_wildcard_answers_from_the_address_that_was_asked,
	                                        set_up, tear_down),
	        cmocka_unit_test_setup_teardown(a_burst_is_answered_in_full, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(a_socket_that_is_still_wanted_keeps_its_queue,
	                                        set_up, tear_down),
	        cmocka_unit_test_setup_teardown(a_taken_address_changes_nothing, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(an_address_shares_the_port_with_a_wildcard, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(
	                a_picked_port_stays_and_a_missing_address_is_passed_over, set_up,
	                tear_down),
	        cmocka_unit_test_setup_teardown(what_cannot_be_sent_is_counted, set_up, tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
