/* Packets that wait for a mapping. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "router/forward/queue.h"

static struct clock fake;
static struct queue queue;
static size_t expired, sent_count;
static uint8_t sent[256];

static void on_expired(UNUSED void *ctx, struct queue_line *line)
{
	expired += line->count;
	queue_release(&queue, line, NULL, NULL);
}

static void on_send(UNUSED void *ctx, UNUSED const struct prefix *destination,
                    struct packet *packet)
{
	sent[sent_count++] = packet->data[packet->ip.len - 1];
}

static int set_up(UNUSED void **state)
{
	fake = (struct clock){.fake_now = 60 * MINUTE};
	expired = sent_count = 0;
	queue_init(&queue, &fake, on_expired, NULL);
	queue.limits = (struct queue_limits){4, 1 << 20, 3 * SECOND};
	return 0;
}

static int tear_down(UNUSED void **state)
{
	queue_clear(&queue);
	return queue.bytes || queue.packets || clock_next_due(&fake) != NEVER ? -1 : 0;
}

static struct prefix host(const char *text)
{
	struct prefix prefix;

	assert_null(prefix_parse(text, &prefix));
	return prefix;
}

static bool add(const char *destination, char mark)
{
	uint8_t data[1000] = {[999] = (uint8_t)mark};
	struct prefix to = host(destination);

	return queue_add(&queue, &to, &(struct packet){.ip.len = sizeof(data), .data = data});
}

static void release(const char *destination)
{
	struct prefix to = host(destination);

	queue_release(&queue, queue_find(&queue, &to), on_send, NULL);
	assert_null(queue_find(&queue, &to));
}

static void test_each_destination_keeps_its_order(UNUSED void **state)
{
	assert_true(add("10.2.0.1", 'a') && add("[7]10.2.0.1", 'x') && add("10.2.0.1", 'b'));
	assert_true(add("fd00::1", 'y') && add("10.2.0.1", 'c'));
	release("10.2.0.1");
	release("fd00::1");
	assert_int_equal(sent_count, 4);
	assert_memory_equal(sent, "abcy", 4);
	assert_int_equal(queue.packets, 1);
}

static void test_a_full_line_refuses_the_newest(UNUSED void **state)
{
	for (int mark = 'a'; mark <= 'f'; mark++)
		assert_int_equal(add("10.2.0.1", (char)mark), mark <= 'd');
	assert_true(add("10.2.0.2", 'x'));
	release("10.2.0.1");
	assert_int_equal(sent_count, 4);
	assert_memory_equal(sent, "abcd", 4);
}

static void test_all_lines_share_one_budget(UNUSED void **state)
{
	queue.limits.bytes = 3000;
	assert_true(add("10.2.0.1", 'a') && add("10.2.0.2", 'b'));
	assert_false(add("10.2.0.3", 'c') || add("10.2.0.1", 'c'));
	assert_in_range(queue.bytes, 2000, 3000);
	assert_int_equal(queue.lines.count, 2);
	release("10.2.0.1");
	assert_true(add("10.2.0.3", 'c'));
}

static void test_no_packets_means_no_queue(UNUSED void **state)
{
	queue.limits.packets = 0;
	assert_false(add("10.2.0.1", 'a'));
	assert_int_equal(queue.bytes, 0);
}

static void test_each_line_ends_at_its_own_time(UNUSED void **state)
{
	assert_true(add("10.2.0.1", 'a'));
	clock_advance(&fake, SECOND);
	assert_true(add("10.2.0.2", 'x') && add("10.2.0.1", 'b'));
	clock_advance(&fake, 2 * SECOND - 1);
	assert_int_equal(expired, 0);
	clock_advance(&fake, 1);
	assert_int_equal(expired, 2);
	clock_advance(&fake, SECOND - 1);
	assert_int_equal(expired, 2);
	clock_advance(&fake, 1);
	assert_int_equal(expired, 3);
	assert_int_equal(queue.bytes, 0);
}

static void test_a_new_line_gets_its_full_time(UNUSED void **state)
{
	assert_true(add("10.2.0.1", 'a'));
	clock_advance(&fake, 2 * SECOND);
	release("10.2.0.1");
	assert_true(add("10.2.0.1", 'b'));
	clock_advance(&fake, 3 * SECOND - 1);
	assert_int_equal(expired, 0);
	clock_advance(&fake, 1);
	assert_int_equal(expired, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup_teardown(test_each_destination_keeps_its_order, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(test_a_full_line_refuses_the_newest, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(test_all_lines_share_one_budget, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(test_no_packets_means_no_queue, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(test_each_line_ends_at_its_own_time, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(test_a_new_line_gets_its_full_time, set_up,
	                                        tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
