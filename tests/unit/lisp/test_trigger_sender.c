/* The trigger sender, on a clock of the test's own and with listeners that it plays. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "lisp/trigger/watch.h"
#include "resolver-module/module_conf.h"
#include <openssl/crypto.h>
#include <openssl/provider.h>

#define TICK (4 * MSEC) /* of the coarse clock */

#define IPV4 GROUP_BIT(DEFAULT_IPV4)
#define IPV6 GROUP_BIT(DEFAULT_IPV6)

/* A socket, and the statuses that wait in it. */
struct port {
	struct trigger_sender_io io;
	size_t queued;
	struct trigger_status queue[1024];
};

static struct world {
	struct module_conf *conf;
	struct trigger_senders *senders;
	struct trigger_sender *sender;
	struct trigger_watch *watch;
	struct port worker, watcher;
	usec now, watch_due;
	size_t sent, receives, released; /* by the worker */
	bool unreachable;
	uint64_t token;          /* the worker's last */
	struct name name;        /* the same */
	uint32_t usable, groups; /* the latter are those that anything was sent to */
	struct mock {
		bool up, ready;
		uint32_t epoch;
		uint16_t fetched;
		uint32_t deaf; /* to these groups */
	} listeners[LISTENERS_MAX + 1];
	char log[8192];
	size_t replayed;
	struct replay {
		enum trigger_form form;
		uint32_t address, ttl;
	} replays[RECENT_MAX];
	uint32_t ttl; /* of the answers */
} world;

static void queue_at(struct port *port, uint32_t listener, uint64_t token, bool ready)
{
	const struct mock *mock = &world.listeners[listener];

	assert_true(port->queued < ARRAY_LEN(port->queue));
	port->queue[port->queued++] =
	        (struct trigger_status){ready, token, listener, mock->epoch, mock->fetched};
}

static void queue_status(uint32_t listener, uint64_t token, bool ready)
{
	queue_at(&world.worker, listener, token, ready);
}

static void note_replay(const struct trigger *trigger)
{
	uint32_t address;

	assert_true(trigger->addr_count == 1 && trigger->name.len <= 1);
	assert_string_equal(ADDR_TEXT(&trigger->client.addr), "10.1.0.0");
	memcpy(&address, trigger->addrs->bytes, sizeof(address));
	world.replays[world.replayed++ % RECENT_MAX] =
	        (struct replay){trigger->form, address >> 8, trigger->ttl};
}

static size_t io_send(struct trigger_sender_io *io, uint32_t groups, UNUSED unsigned link,
                      const uint8_t *data, size_t len, UNUSED usec now)
{
	static struct answer answer;
	struct port *port = CONTAINER_OF(io, struct port, io);
	struct trigger trigger;
	enum trigger_verdict verdict = trigger_parse(data, len, &trigger, &answer);

	assert_int_equal(verdict, trigger_is_check(&trigger) || trigger.denied ? TRIGGER_EMPTY
	                                                                       : TRIGGER_GOOD);
	world.groups |= groups;
	if (port == &world.worker) {
		world.sent++;
		world.token = trigger.token;
		world.name = trigger.name;
	} else if (!trigger.token) {
		note_replay(&trigger);
	}
	if (world.unreachable)
		return 0;
	for (uint32_t i = 0; trigger.token && i < ARRAY_LEN(world.listeners); i++)
		if (world.listeners[i].up && groups & ~world.listeners[i].deaf)
			queue_at(port, i, trigger.token, world.listeners[i].ready);
	return (size_t)__builtin_popcount(groups);
}

/* Listener N answers from 10.1.0.N+1, or from fd00::N+1 while triggers go by IPv6. */
static long io_receive(struct trigger_sender_io *io, uint8_t *data, size_t size, struct addr *from)
{
	struct port *port = CONTAINER_OF(io, struct port, io);
	struct writer w = writer_of(data, size);
	uint32_t listener = port->queue[0].listener;

	world.receives += port == &world.worker;
	if (!port->queued)
		return -1;
	*from = (struct addr){AFI_IPV4, {10, 1, 0, (uint8_t)(listener + 1)}};
	if (world.conf->sender.default_groups && world.listeners[listener].deaf == IPV4)
		*from = (struct addr){AFI_IPV6, {0xfd, [15] = (uint8_t)(listener + 1)}};
	trigger_status_put(&w, &port->queue[0]);
	memmove(port->queue, port->queue + 1, --port->queued * sizeof(*port->queue));
	return (long)w.len;
}

static uint32_t io_usable(UNUSED struct trigger_sender_io *io)
{
	return world.usable;
}

static void say(const char *text)
{
	size_t len = strlen(world.log);

	snprintf(world.log + len, sizeof(world.log) - len, "%s\n", text);
}

static void start(const char *conf)
{
	struct error error;

	memset(&world, 0, sizeof(world));
	world.conf = conf_parse(&module_conf_schema, "test", conf, &error);
	world.now = 60 * MINUTE;
	world.usable = IPV4;
	world.worker.io = world.watcher.io =
	        (struct trigger_sender_io){io_send, io_receive, io_usable};
	assert_non_null(world.conf);
	world.senders = trigger_senders_new(&world.conf->sender);
	world.sender = trigger_sender_new(world.senders, &world.worker.io);
	world.watch = trigger_watch_new(world.senders, &world.watcher.io,
	                                (struct roster_voice){say, say, "group"});
}

static int stop(UNUSED void **state)
{
	trigger_watch_free(world.watch);
	trigger_senders_free(world.senders);
	conf_free(&module_conf_schema, world.conf);
	return 0;
}

/* Time passes with no DNS traffic. */
static void idle_for(usec span)
{
	for (usec end = world.now + span; world.now < end; world.now += TICK)
		if (world.now >= world.watch_due)
			world.watch_due = world.now + trigger_watch_run(world.watch, world.now);
}

/* Since the last call, the log must have got one line, with these words; or none, for NULL. */
static void expect_line(const char *words)
{
	if (words ? !strstr(world.log, words) || strchr(world.log, '\n')[1] : *world.log)
		fail_msg("expected \"%s\", and got \"%s\"", words ? words : "", world.log);
	*world.log = 0;
}

/* -1 if there is no such listener. */
static int gauge(enum roster_gauge which, const char *address)
{
	const struct roster *roster = trigger_watch_roster(world.watch);

	for (size_t i = 0; i < roster->count; i++)
		if (strcmp(ADDR_TEXT(&roster->entries[i].addr), address) == 0)
			return roster->entries[i].gauges[which];
	return -1;
}

/* The digest is the address too. */
static void collect(const struct lookup *lookup, struct answer *answer)
{
	uint32_t address = (uint32_t)lookup->digest;

	answer->addrs[answer->count++] = addr_make(AFI_IPV4, &address);
	answer->ttl = world.ttl;
}

static struct lookup lookup_of(const char *wire, uint32_t address)
{
	return (struct lookup){
	        (const uint8_t *)wire,       strlen(wire) + 1,  DNS_A, {{AFI_IPV4, {10, 1, 0, 9}}},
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
	idle_for(5 * SECOND);
	assert_true(answer(1));
	idle_for(SECOND - TICK);
	assert_false(answer(1));
	idle_for(2 * TICK);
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

/* Whether the query is sent, and with it the name in the answer. The address always is. */
static bool is_named(const char *wire)
{
	struct lookup question = {(const uint8_t *)wire, strlen(wire) + 1, DNS_A};
	size_t before = world.sent;

	trigger_sender_query(world.sender, &question, world.now);
	bool asked = world.sent > before;

	assert_true(sends(lookup_of(wire, 1)));
	assert_int_equal(world.name.len, asked ? question.name_len : 1);
	return asked;
}

static void some_names_give_only_their_addresses(UNUSED void **state)
{
	start("zones = {\".\", db.internal} skip = {x.lan}");
	assert_false(is_named("\3nas"));
	assert_false(is_named("\3nas\4HOME\4arpa"));
	assert_false(is_named("\3www\10internal"));
	assert_false(is_named("\1x\3lan\7example"));
	assert_false(is_named("\1a\1x\3lan\1b\7example"));
	assert_true(is_named("\2xx\3lan\7example"));
	assert_true(is_named("\5local\7example"));
	assert_true(is_named("\1a\10nonlocal"));
	assert_true(is_named("\1a\2db\10internal"));
}

static void eid_space_keeps_back_a_cache_hits_query_too(UNUSED void **state)
{
	start("send = {query} eid-space = {192.0.2.0/24}");
	assert_false(answer(1));
	trigger_sender_query(world.sender, &(struct lookup){(const uint8_t *)"\3new\1a", 7, DNS_A},
	                     world.now);
	assert_int_equal(world.sent, 1);
}

static void a_repeat_waits_20_s_with_a_listener(UNUSED void **state)
{
	start("");
	world.listeners[0].up = true;
	idle_for(1500 * MSEC);
	assert_true(answer(1));
	for (int second = 0; second < 19; second++) {
		idle_for(SECOND);
		assert_false(answer(1));
	}
	idle_for(SECOND);
	assert_true(answer(1));
}

static void repeats_never_touch_the_socket(UNUSED void **state)
{
	start("");
	world.listeners[0].up = true;
	idle_for(SECOND);
	for (int i = 0; i < 2500; i++, idle_for(TICK))
		answer(1);
	assert_int_equal(world.sent, 1);
	assert_int_equal(world.receives, 0);
}

static void the_key_is_name_type_subnet_and_addresses(UNUSED void **state)
{
	struct lookup other = lookup_of("\3WwW\7eXAMPLE", 1);

	start("");
	assert_true(answer(1));
	other.client.addr.bytes[3]++;
	assert_false(sends(other));
	other.client.addr.bytes[2]++;
	assert_true(sends(other));
	other.qtype = DNS_HTTPS;
	assert_true(sends(other));
	other.client.addr = (struct addr){AFI_IPV6, {0xfd}};
	assert_true(sends(other));
	other.client.addr.bytes[7]++;
	assert_false(sends(other));
	other.client.addr.bytes[6]++;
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
	struct lookup lookup = lookup_of("\3www\7example", 0);

	start("");
	for (lookup.qtype = 0; lookup.qtype < 256; lookup.qtype++)
		trigger_sender_query(world.sender, &lookup, world.now);
	assert_int_equal(world.sent, 1);
	assert_int_equal(counted(COUNT_triggers_suppressed), 3);
}

/* Whenever it happens, however long it is away, and whether or not another listener stays. */
static void a_restarted_listener_gets_triggers_within_2_s(UNUSED void **state)
{
	for (int round = 0; round < 100; round++) {
		start("");
		world.listeners[0].up = true;
		world.listeners[1].up = round % 2;
		idle_for(3 * SECOND + round / 4 * 5 * TICK);
		assert_true(answer(1));
		world.listeners[0].up = false;
		idle_for(round / 2 % 2 * 5 * SECOND);
		world.listeners[0] = (struct mock){.up = true, .epoch = 2};
		usec back = world.now;

		while (!answer(1))
			idle_for(TICK);
		assert_in_range(world.now - back, 0, 2 * SECOND - 1);
		stop(NULL);
	}
}

static void a_trigger_in_the_tick_of_the_request_is_sent_again(UNUSED void **state)
{
	struct hold hold;

	start("hold-ms = 50");
	world.listeners[0].up = true;
	idle_for(SECOND / 2);
	assert_true(answer(1));
	world.listeners[0].epoch++;
	assert_true(hold_starts(&hold));
	trigger_sender_end_hold(world.sender, &hold);
	idle_for(TICK);
	assert_true(answer(1));
}

static void a_new_listener_gets_what_the_others_have(UNUSED void **state)
{
	start("");
	world.listeners[0].up = true;
	idle_for(1500 * MSEC);
	assert_true(answer(1));
	world.listeners[1].up = true;
	idle_for(SECOND);
	assert_true(answer(1));
	idle_for(3 * SECOND);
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
	idle_for(30 * SECOND + 500 * MSEC);
	world.unreachable = true;
	assert_true(answer(1));
	world.unreachable = false;
	assert_int_equal(counted(COUNT_send_failures), 1);
	idle_for(SECOND - TICK);
	assert_false(answer(1));
	idle_for(TICK);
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
	idle_for(SECOND / 2);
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
	idle_for(SECOND / 2);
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
	idle_for(SECOND / 4);
	assert_int_equal(counted(COUNT_statuses_received), LISTENERS_MAX);
	assert_int_equal(counted(COUNT_statuses_refused), 1);
	world.listeners[3].up = false;
	idle_for(5 * SECOND);
	assert_int_equal(world.senders->listeners.members[3].id, LISTENERS_MAX);
	assert_int_equal(world.senders->listeners.live, UINT32_MAX);
}

/* ---- A listener that lets holds run out ---- */

enum fate {
	UNHELD,
	READY,
	RAN_OUT
};

static enum fate hold_one(void)
{
	struct hold hold;

	idle_for(TICK);
	if (!hold_starts(&hold))
		return UNHELD;
	trigger_sender_end_hold(world.sender, &hold);
	return hold.released ? READY : RAN_OUT;
}

/* The first listener is never ready. */
static void start_with_slow_one(uint16_t fetched, bool healthy_one)
{
	start("hold-ms = 50");
	world.listeners[0] = (struct mock){true, false, .fetched = fetched};
	world.listeners[1] = (struct mock){healthy_one, true, .fetched = 9};
	idle_for(SECOND);
	*world.log = 0;
}

static void run_out(int holds)
{
	while (holds--)
		assert_int_equal(hold_one(), RAN_OUT);
}

static void after_three_holds_only_a_fetch_or_an_epoch_brings_it_back(UNUSED void **state)
{
	for (int round = 0; round < 4; round++, stop(NULL)) {
		bool other = round % 2;

		start_with_slow_one(7, other);
		run_out(LISTENER_OVERRUNS);
		assert_int_equal(hold_one(), other ? READY : UNHELD);
		idle_for(SECOND);
		expect_line("listener 10.1.0.1 has let three holds in a row run out");
		assert_int_equal(gauge(GAUGE_listener_slow, "10.1.0.1"), 1);
		assert_int_equal(gauge(GAUGE_listener_up, "10.1.0.1"), 1);
		world.listeners[0].ready = true;
		hold_one();
		idle_for(10 * SECOND);
		world.listeners[0].ready = false;
		assert_int_equal(hold_one(), other ? READY : UNHELD);
		expect_line(NULL);
		world.listeners[0].fetched += round / 2;
		world.listeners[0].epoch += !(round / 2);
		idle_for(SECOND);
		expect_line("listener 10.1.0.1 is waited for again");
		assert_int_equal(gauge(GAUGE_listener_slow, "10.1.0.1"), 0);
		run_out(LISTENER_OVERRUNS);
		assert_int_equal(hold_one(), other ? READY : UNHELD);
	}
}

static void ready_ends_a_run_only_with_a_fetch_or_without_a_count(UNUSED void **state)
{
	const struct {
		uint16_t before, after;
		enum fate fourth;
	} cases[] = {{7, 7, UNHELD}, {7, 8, RAN_OUT}, {0, 0, RAN_OUT}};

	for (size_t i = 0; i < ARRAY_LEN(cases); i++, stop(NULL)) {
		start_with_slow_one(cases[i].before, false);
		run_out(2);
		world.listeners[0] = (struct mock){true, true, .fetched = cases[i].after};
		assert_int_equal(hold_one(), READY);
		world.listeners[0].ready = false;
		run_out(1);
		assert_int_equal(hold_one(), cases[i].fourth);
	}
}

static void one_without_a_count_comes_back_by_being_ready(UNUSED void **state)
{
	for (int other = 0; other < 2; other++, stop(NULL)) {
		start_with_slow_one(0, other);
		run_out(LISTENER_OVERRUNS);
		for (int i = 0; i < 10; i++, idle_for(SECOND))
			assert_int_equal(hold_one(), other ? READY : UNHELD);
		world.listeners[0].ready = true;
		idle_for(SECOND);
		assert_int_equal(hold_one(), READY);
		world.listeners[0].ready = false;
		run_out(1);
	}
}

static void holds_from_before_a_restart_do_not_count(UNUSED void **state)
{
	struct hold holds[LISTENER_OVERRUNS];

	start_with_slow_one(7, false);
	for (size_t i = 0; i < ARRAY_LEN(holds); i++)
		assert_true(hold_starts(&holds[i]));
	world.listeners[0].epoch++;
	idle_for(SECOND);
	for (size_t i = 0; i < ARRAY_LEN(holds); i++)
		trigger_sender_end_hold(world.sender, &holds[i]);
	run_out(LISTENER_OVERRUNS);
}

/* ---- Who hears us ---- */

static void nobody_and_silence_are_logged_once_while_idle(UNUSED void **state)
{
	start("");
	idle_for(5 * SECOND);
	expect_line("no listener answers at 239.255.43.42: multicast does not cross a router");
	for (int round = 0; round < 2; round++) {
		idle_for(MINUTE);
		expect_line(NULL);
		world.listeners[0].up = true;
		idle_for(SECOND);
		expect_line(round ? "listener 10.1.0.1 answers again"
		                  : "listener 10.1.0.1 answers\n");
		assert_int_equal(gauge(GAUGE_listener_up, "10.1.0.1"), 1);
		world.listeners[0].up = false;
		idle_for(5 * SECOND);
		expect_line("listener 10.1.0.1 has fallen silent");
		assert_int_equal(gauge(GAUGE_listener_up, "10.1.0.1"), 0);
	}
	assert_int_equal(counted(COUNT_triggers_sent), 0);
}

static void a_listed_router_is_known_by_that_address(UNUSED void **state)
{
	start("group = {10.1.0.254, 10.1.0.253}");
	world.listeners[0] = (struct mock){true, .deaf = GROUP_BIT(1)};
	idle_for(SECOND);
	expect_line("listener 10.1.0.254 answers");
	idle_for(4 * SECOND);
	expect_line("listener 10.1.0.253 does not answer");
	assert_int_equal(gauge(GAUGE_listener_up, "10.1.0.254"), 1);
	assert_int_equal(gauge(GAUGE_listener_up, "10.1.0.253"), 0);
	assert_int_equal(gauge(GAUGE_listener_up, "10.1.0.1"), -1);
}

static uint32_t groups_used(void)
{
	idle_for(3 * SECOND);
	world.groups = 0;
	answer((uint32_t)(world.now / SECOND));
	idle_for(3 * SECOND);
	return world.groups;
}

static void one_default_group_is_used_and_ipv4_is_preferred(UNUSED void **state)
{
	start("");
	assert_int_equal(groups_used(), IPV4);
	world.usable = IPV6;
	assert_int_equal(groups_used(), IPV6);
	world.usable = IPV4 | IPV6;
	world.listeners[0] = (struct mock){true, .deaf = IPV4};
	groups_used();
	assert_int_equal(world.senders->links.at->groups, IPV6);
	assert_int_equal(gauge(GAUGE_listener_up, "fd00::1"), 1);
	*world.log = 0;
	world.listeners[0].deaf = 0;
	assert_int_equal(groups_used(), IPV4);
	expect_line("listener 10.1.0.1 answers");
	assert_int_equal(gauge(GAUGE_listener_up, "fd00::1"), -1);
}

/* ---- Replay ---- */

static void answer_many(uint32_t count)
{
	for (uint32_t i = 1; i <= count; i++, idle_for(TICK))
		assert_true(answer(i));
}

static void a_new_returning_or_restarted_listener_gets_recent_answers(UNUSED void **state)
{
	start("");
	world.ttl = 300;
	answer_many(1000);
	world.ttl = 1;
	answer(1001);
	idle_for(2 * SECOND);
	assert_int_equal(world.replayed, 0);
	for (int round = 0; round < 3; round++) {
		world.listeners[0] = (struct mock){true, .epoch = round == 2};
		idle_for(SECOND);
		assert_int_equal(world.replayed, 1000);
		for (uint32_t i = 0; i < 1000; i++)
			assert_int_equal(world.replays[i].address, 1000 - i);
		assert_in_range(world.replays[0].ttl, 296 - 11 * round, 297 - 11 * round);
		world.replayed = 0;
		world.listeners[0].up = round != 0;
		idle_for(10 * SECOND);
		assert_int_equal(world.replayed, 0);
	}
}

static void a_replay_keeps_to_send_and_to_the_limits(UNUSED void **state)
{
	const struct {
		const char *conf;
		enum trigger_form form;
		size_t least, most; /* in one second */
	} cases[] = {
	        {"send = {query}"},
	        {"eid-space = {192.0.2.0/24}"},
	        {"skip = {example}"},
	        {"rate = 1000", TRIGGER_RESPONSE, 500, 1500},
	        {"send = {address-request}", TRIGGER_ADDRESS_REQUEST, 1000, WATCH_REPLAY_RATE}};

	for (size_t i = 0; i < ARRAY_LEN(cases); i++, stop(NULL)) {
		start(cases[i].conf);
		world.ttl = 3600;
		for (uint32_t address = 1; address <= 2 * RECENT_MAX; address++, world.now += TICK)
			answer(address);
		world.listeners[0].up = true;
		idle_for(SECOND);
		assert_in_range(world.replayed, cases[i].least, cases[i].most);
		assert_int_equal(world.replays[0].form, cases[i].form);
		assert_int_equal(counted(COUNT_triggers_replayed), world.replayed);
		answer(1);
		assert_int_equal(counted(COUNT_triggers_limited), 0);
		idle_for(MINUTE);
		assert_in_range(world.replayed, cases[i].least ? RECENT_MAX * 9 / 10 : 0,
		                RECENT_MAX);
	}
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
	        TEST(some_names_give_only_their_addresses),
	        TEST(eid_space_keeps_back_a_cache_hits_query_too),
	        TEST(a_repeat_waits_20_s_with_a_listener),
	        TEST(repeats_never_touch_the_socket),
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
	        cmocka_unit_test(after_three_holds_only_a_fetch_or_an_epoch_brings_it_back),
	        cmocka_unit_test(ready_ends_a_run_only_with_a_fetch_or_without_a_count),
	        cmocka_unit_test(one_without_a_count_comes_back_by_being_ready),
	        TEST(holds_from_before_a_restart_do_not_count),
	        TEST(nobody_and_silence_are_logged_once_while_idle),
	        TEST(a_listed_router_is_known_by_that_address),
	        TEST(one_default_group_is_used_and_ipv4_is_preferred),
	        TEST(a_new_returning_or_restarted_listener_gets_recent_answers),
	        cmocka_unit_test(a_replay_keeps_to_send_and_to_the_limits),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
