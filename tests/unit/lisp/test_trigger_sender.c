/* The trigger sender, on a clock of the test's own and with listeners that it plays. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "lisp/trigger/sender.h"
#include "resolver-module/module_conf.h"
#include <openssl/crypto.h>
#include <openssl/provider.h>

#define TICK (4 * MSEC) /* of the coarse clock */

static struct world {
	struct module_conf *conf;
	struct trigger_senders *senders;
	struct trigger_sender *sender;
	usec now;
	size_t sent, receives, released, queued;
	bool unreachable;
	uint64_t token; /* the last one */
	struct mock {
		bool up, ready;
		uint32_t epoch;
	} listeners[LISTENERS_MAX + 1];
	struct trigger_status queue[1024];
} world;

static void queue_status(uint32_t listener, uint64_t token, bool ready)
{
	assert_true(world.queued < ARRAY_LEN(world.queue));
	world.queue[world.queued++] =
	        (struct trigger_status){ready, token, listener, world.listeners[listener].epoch};
}

static size_t io_send(UNUSED struct trigger_sender_io *io, const uint8_t *data, size_t len,
                      UNUSED usec now)
{
	static struct answer answer;
	struct trigger trigger;

	world.sent++;
	assert_int_equal(trigger_parse(data, len, &trigger, &answer), TRIGGER_GOOD);
	if (world.unreachable || !trigger.token)
		return !world.unreachable;
	world.token = trigger.token;
	for (uint32_t i = 0; i < ARRAY_LEN(world.listeners); i++)
		if (world.listeners[i].up)
			queue_status(i, trigger.token, world.listeners[i].ready);
	return 1;
}

static long io_receive(UNUSED struct trigger_sender_io *io, uint8_t *data, size_t size)
{
	struct writer w = writer_of(data, size);

	world.receives++;
	if (!world.queued)
		return -1;
	trigger_status_put(&w, &world.queue[0]);
	memmove(world.queue, world.queue + 1, --world.queued * sizeof(*world.queue));
	return (long)w.len;
}

static void start(const char *conf)
{
	static struct trigger_sender_io io = {io_send, io_receive};
	struct error error;

	world = (struct world){conf_parse(&module_conf_schema, "test", conf, &error),
	                       .now = 60 * MINUTE};
	assert_non_null(world.conf);
	world.senders = trigger_senders_new(&world.conf->sender);
	world.sender = trigger_sender_new(world.senders, &io);
}

static int stop(UNUSED void **state)
{
	trigger_senders_free(world.senders);
	conf_free(&module_conf_schema, world.conf);
	return 0;
}

/* The digest is the address too. */
static void collect(const struct lookup *lookup, struct answer *answer)
{
	uint32_t address = (uint32_t)lookup->digest;

	answer->addrs[answer->count++] = addr_make(AFI_IPV4, &address);
}

static struct lookup lookup_of(const char *wire, uint32_t address)
{
	return (struct lookup){
	        (const uint8_t *)wire,       strlen(wire) + 1,  DNS_A, {AFI_IPV4, {10, 1, 0, 9}},
	        .digest = address << 8 | 10, .collect = collect};
}

static bool sends(struct lookup lookup)
{
	size_t before = world.sent;

	trigger_sender_answer(world.sender, &lookup, world.now);
	return world.sent > before;
}

static bool answer(uint32_t address)
{
	return sends(lookup_of("\3www\7example", address));
}

/* Time passes, with other answers that can carry the requests. */
static void busy_for(usec span)
{
	for (usec end = world.now + span; world.now < end; world.now += TICK)
		answer(1000 + (uint32_t)(world.now / TICK % 10));
}

static void on_ready(UNUSED struct hold *hold)
{
	world.released++;
}

static bool hold_starts(struct hold *hold)
{
	struct lookup lookup = lookup_of("\4held", 1);

	*hold = (struct hold){on_ready};
	return trigger_sender_hold(world.sender, &lookup, hold, world.now);
}

static uint64_t counted(enum trigger_sender_counter counter)
{
	return trigger_senders_count(world.senders, counter);
}

static void a_repeat_waits_1_s_without_a_listener(UNUSED void **state)
{
	start("");
	busy_for(5 * SECOND);
	assert_true(answer(1));
	busy_for(SECOND - TICK);
	assert_false(answer(1));
	busy_for(2 * TICK);
	assert_true(answer(1));
}

static void without_a_listener_few_repeats_are_sent_early(UNUSED void **state)
{
	start("");
	for (usec second = 0; second <= TRIGGER_REPEAT / SECOND; second++, world.now += SECOND) {
		bool all_due = second % (TRIGGER_REPEAT / SECOND) == 0;

		world.sent = 0;
		for (uint32_t i = 1; i <= 1000; i++)
			answer(i);
		if (all_due)
			assert_int_equal(world.sent, 1000);
		else
			assert_in_range(world.sent, REPEATS_UNCONFIRMED_RATE,
			                REPEATS_UNCONFIRMED_RATE + 1);
		world.now += 2 * MSEC;
	}
}

static void zones_and_skip_match_whole_labels_in_any_order(UNUSED void **state)
{
	start("zones = {zz.example, b.example, lan, A.example} skip = {x.lan, old.b.example}");
	assert_true(sends(lookup_of("\1a\7EXAMPLE", 1)));
	assert_true(sends(lookup_of("\3www\1b\7example", 1)));
	assert_true(sends(lookup_of("\2zz\7example", 1)));
	assert_true(sends(lookup_of("\2xx\3lan", 1)));
	assert_false(sends(lookup_of("\7example", 1)));
	assert_false(sends(lookup_of("\3z\1b\7example", 1)));
	assert_false(sends(lookup_of("\3www\3old\1b\7example", 1)));
	assert_false(sends(lookup_of("\1x\3lan", 1)));
	assert_int_equal(counted(COUNT_triggers_skipped), 4);
}

static void eid_space_keeps_back_a_cache_hits_query_too(UNUSED void **state)
{
	start("send = {query} eid-space = {192.0.2.0/24}");
	assert_false(answer(1));
	trigger_sender_query(world.sender, &(struct lookup){(const uint8_t *)"\3new", 5, DNS_A},
	                     world.now);
	assert_int_equal(world.sent, 1);
}

static void a_repeat_waits_20_s_with_a_listener(UNUSED void **state)
{
	start("");
	world.listeners[0].up = true;
	busy_for(1500 * MSEC);
	assert_true(answer(1));
	for (int second = 0; second < 19; second++) {
		busy_for(SECOND);
		assert_false(answer(1));
	}
	busy_for(SECOND);
	assert_true(answer(1));
}

static void repeats_rarely_touch_the_socket(UNUSED void **state)
{
	start("");
	world.listeners[0].up = true;
	for (int i = 0; i < 10000; i++, world.now += MSEC)
		answer(1);
	assert_in_range(world.sent, 10, 11);
	assert_in_range(world.receives, 10, 80);
	assert_int_equal(counted(COUNT_statuses_received), world.sent);
}

static void the_key_is_name_type_subnet_and_addresses(UNUSED void **state)
{
	struct lookup other = lookup_of("\3WwW\7eXAMPLE", 1);

	start("");
	assert_true(answer(1));
	other.client.bytes[3]++;
	assert_false(sends(other));
	other.client.bytes[2]++;
	assert_true(sends(other));
	other.qtype = DNS_HTTPS;
	assert_true(sends(other));
	other.client = (struct addr){AFI_IPV6, {0xfd}};
	assert_true(sends(other));
	other.client.bytes[7]++;
	assert_false(sends(other));
	other.client.bytes[6]++;
	assert_true(sends(other));
	assert_true(answer(2));
}

static void only_letters_are_folded(UNUSED void **state)
{
	start("");
	for (int c = 1; c < 256; c++) {
		char in_word[] = "\11?bcdefghi", in_tail[] = "\11abcdefg-?";

		in_word[1] = in_tail[9] = (char)c;
		assert_int_equal(sends(lookup_of(in_word, 1)), c < 'a' || c > 'z');
		assert_int_equal(sends(lookup_of(in_tail, 1)), c < 'a' || c > 'z');
	}
}

static void a_and_aaaa_share_one_query_trigger(UNUSED void **state)
{
	struct lookup lookup = lookup_of("\3www", 0);

	start("");
	for (lookup.qtype = 0; lookup.qtype < 256; lookup.qtype++)
		trigger_sender_query(world.sender, &lookup, world.now);
	assert_int_equal(world.sent, 1);
	assert_int_equal(counted(COUNT_triggers_suppressed), 3);
}

/* Whenever it happens, however long it is away, and whether or not another listener stays. */
static void a_restarted_listener_gets_triggers_within_2_s(UNUSED void **state)
{
	for (int round = 0; round < 200; round++) {
		start("");
		world.listeners[0].up = true;
		world.listeners[1].up = round % 2;
		busy_for(3 * SECOND + round / 4 * 5 * TICK);
		assert_true(answer(1));
		world.listeners[0].up = false;
		busy_for(round / 2 % 2 * 5 * SECOND);
		world.listeners[0] = (struct mock){.up = true, .epoch = 2};
		usec back = world.now;

		while (!answer(1))
			busy_for(TICK);
		assert_in_range(world.now - back, 0, 2 * SECOND - 1);
		stop(NULL);
	}
}

static void a_trigger_in_the_tick_of_the_request_is_sent_again(UNUSED void **state)
{
	struct hold hold;

	start("hold-ms = 50");
	world.listeners[0].up = true;
	busy_for(SECOND / 2);
	assert_true(answer(1));
	world.listeners[0].epoch++;
	assert_true(hold_starts(&hold));
	trigger_sender_end_hold(world.sender, &hold);
	busy_for(TICK);
	assert_true(answer(1));
}

static void a_new_listener_gets_what_the_others_have(UNUSED void **state)
{
	start("");
	world.listeners[0].up = true;
	busy_for(1500 * MSEC);
	assert_true(answer(1));
	world.listeners[1].up = true;
	busy_for(SECOND);
	assert_true(answer(1));
	busy_for(3 * SECOND);
	assert_false(answer(1));
}

static void what_the_rate_drops_is_not_noted_as_sent(UNUSED void **state)
{
	start("rate = 10");
	for (uint32_t i = 1; i <= 15; i++)
		assert_int_equal(answer(i), i <= 10);
	assert_int_equal(counted(COUNT_triggers_limited), 5);
	world.now += 100 * MSEC;
	assert_true(answer(11));
	assert_false(answer(12));
}

static void a_failed_send_is_tried_again_after_1_s(UNUSED void **state)
{
	start("");
	world.listeners[0].up = true;
	busy_for(30 * SECOND + 500 * MSEC);
	world.unreachable = true;
	assert_true(answer(1));
	world.unreachable = false;
	assert_int_equal(counted(COUNT_send_failures), 1);
	busy_for(SECOND - TICK);
	assert_false(answer(1));
	busy_for(TICK);
	assert_true(answer(1));
}

static void the_table_forgets_the_oldest_and_survives_the_wrap(UNUSED void **state)
{
	static struct repeats repeats;
	const usec wrap = ((usec)1 << 32) * MSEC, now = wrap + 2 * MSEC;
	const uint64_t last = (uint64_t)2 * REPEATS_WAYS;

	/* One key more than the two sets hold. */
	for (uint64_t i = 0; i <= last; i++)
		repeats_mark(&repeats, i << 40 | REPEATS_HOT, now - (usec)(last - i) * MSEC, now);
	for (uint64_t i = 0; i <= last; i++)
		assert_int_equal(repeats_age(&repeats, i << 40 | REPEATS_HOT, now),
		                 i == REPEATS_WAYS ? INT64_MAX : (usec)(last - i) * MSEC);
	/* A key that moves to the front is found there, and not by its old entry. */
	repeats_mark(&repeats, last << 40 | REPEATS_HOT, now + TRIGGER_REPEAT,
	             now + TRIGGER_REPEAT);
	assert_int_equal(repeats_age(&repeats, last << 40 | REPEATS_HOT, now + TRIGGER_REPEAT), 0);
	assert_true(repeats_age(&repeats, (uint64_t)1 << 40 | REPEATS_HOT, now + wrap * 3 / 4) ==
	            INT64_MAX);
}

static void a_dead_listener_delays_three_answers(UNUSED void **state)
{
	struct hold hold;

	start("hold-ms = 50");
	world.listeners[0] = world.listeners[1] = (struct mock){true, true};
	busy_for(SECOND / 2);
	world.listeners[1].up = false;
	for (int i = 0; i < 10; i++, world.now += TICK) {
		assert_true(hold_starts(&hold));
		trigger_sender_receive(world.sender);
		assert_int_equal(hold.released, i >= LISTENER_MISSES);
		trigger_sender_end_hold(world.sender, &hold);
	}
	assert_int_equal(counted(COUNT_holds_expired), LISTENER_MISSES);
}

static void a_listeners_death_releases_the_other_holds(UNUSED void **state)
{
	struct hold holds[10];

	start("hold-ms = 50");
	world.listeners[0] = world.listeners[1] = (struct mock){true, true};
	busy_for(SECOND / 2);
	world.listeners[1].up = false;
	for (size_t i = 0; i < ARRAY_LEN(holds); i++)
		assert_true(hold_starts(&holds[i]));
	for (size_t i = 0; i < ARRAY_LEN(holds); i++)
		trigger_sender_end_hold(world.sender, &holds[i]);
	assert_int_equal(world.released, ARRAY_LEN(holds) - LISTENER_MISSES);
}

static void a_status_needs_a_recent_token(UNUSED void **state)
{
	struct hold hold;

	start("hold-ms = 50");
	assert_true(hold_starts(&hold));
	queue_status(0, world.token + STATUS_REQUESTS_KEPT, true);
	queue_status(0, world.token + 1, true);
	queue_status(0, 0, true);
	trigger_sender_receive(world.sender);
	assert_int_equal(counted(COUNT_statuses_refused), 3);
	assert_int_equal(world.released, 0);
	queue_status(0, world.token, true);
	queue_status(0, world.token, true);
	trigger_sender_receive(world.sender);
	assert_int_equal(world.released, 1);
	trigger_sender_cancel_hold(world.sender, &hold);
	queue_status(1, world.token, true);
	trigger_sender_receive(world.sender);
	assert_int_equal(world.released, 1);
}

static void one_long_hold_keeps_its_requests(UNUSED void **state)
{
	struct hold oldest, hold;
	size_t others = 0;

	start("hold-ms = 50");
	assert_true(hold_starts(&oldest));
	uint64_t token = world.token;

	for (; hold_starts(&hold); others++)
		trigger_sender_cancel_hold(world.sender, &hold);
	assert_in_range(others, STATUS_REQUESTS_KEPT / 2, STATUS_REQUESTS_KEPT - 1);
	assert_int_equal(counted(COUNT_holds_refused), 1);
	queue_status(0, token, true);
	trigger_sender_end_hold(world.sender, &oldest);
	assert_int_equal(counted(COUNT_holds_ready), 1);
}

static void listeners_are_bounded_and_the_dead_make_room(UNUSED void **state)
{
	start("");
	for (size_t i = 0; i < ARRAY_LEN(world.listeners); i++)
		world.listeners[i].up = true;
	busy_for(SECOND / 2);
	assert_int_equal(counted(COUNT_statuses_received), LISTENERS_MAX);
	assert_int_equal(counted(COUNT_statuses_refused), 1);
	world.listeners[3].up = false;
	busy_for(5 * SECOND);
	assert_int_equal(world.senders->listeners.members[3].id, LISTENERS_MAX);
	assert_int_equal(world.senders->listeners.live, UINT32_MAX);
}

#define TEST(name) cmocka_unit_test_teardown(name, stop)

static void without_random_numbers_there_is_no_sender(UNUSED void **state)
{
	static const struct trigger_conf conf;
	struct trigger_senders *senders = trigger_senders_new(&conf);
	OSSL_LIB_CTX *empty = OSSL_LIB_CTX_new();
	OSSL_PROVIDER *provider = OSSL_PROVIDER_load(empty, "null");
	OSSL_LIB_CTX *usual = OSSL_LIB_CTX_set0_default(empty);

	assert_non_null(senders);
	assert_null(trigger_senders_new(&conf));
	assert_null(trigger_sender_new(senders, NULL));
	OSSL_LIB_CTX_set0_default(usual);
	OSSL_PROVIDER_unload(provider);
	OSSL_LIB_CTX_free(empty);
	trigger_senders_free(senders);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(without_random_numbers_there_is_no_sender),
	        TEST(a_repeat_waits_1_s_without_a_listener),
	        TEST(without_a_listener_few_repeats_are_sent_early),
	        TEST(zones_and_skip_match_whole_labels_in_any_order),
	        TEST(eid_space_keeps_back_a_cache_hits_query_too),
	        TEST(a_repeat_waits_20_s_with_a_listener),
	        TEST(repeats_rarely_touch_the_socket),
	        TEST(the_key_is_name_type_subnet_and_addresses),
	        TEST(only_letters_are_folded),
	        TEST(a_and_aaaa_share_one_query_trigger),
	        cmocka_unit_test(a_restarted_listener_gets_triggers_within_2_s),
	        TEST(a_trigger_in_the_tick_of_the_request_is_sent_again),
	        TEST(a_new_listener_gets_what_the_others_have),
	        TEST(what_the_rate_drops_is_not_noted_as_sent),
	        TEST(a_failed_send_is_tried_again_after_1_s),
	        cmocka_unit_test(the_table_forgets_the_oldest_and_survives_the_wrap),
	        TEST(a_dead_listener_delays_three_answers),
	        TEST(a_listeners_death_releases_the_other_holds),
	        TEST(a_status_needs_a_recent_token),
	        TEST(one_long_hold_keeps_its_requests),
	        TEST(listeners_are_bounded_and_the_dead_make_room),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
