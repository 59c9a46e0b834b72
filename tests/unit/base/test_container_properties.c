/* Random operations from fixed seeds on each container and limiter, beside a naive model of it. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/containers/limit.h"
#include "base/containers/list.h"
#include "base/containers/map.h"
#include "base/daemon/clock.h"
#include "itr-listener/trigger/replay.h"
#include "lisp/trigger/repeats.h"
#include "tests/unit/support/prng.h"

#define SEEDS 20
#define STEPS 2000
#define ITEMS 100
#define START (60 * MINUTE)

static struct item {
	struct map_node node;
	struct link link;
	struct timer timer;
	/* The model. */
	uint64_t hash;
	unsigned place; /* which map or list it is in, from 1; 0 for none */
	usec when;      /* it joined its list, or its timer is due */
} items[ITEMS];

static struct item *any_item(struct prng *prng)
{
	return &items[prng_below(prng, ITEMS)];
}

/* Runs the property that is the test's state, once for each seed. */
struct property {
	void (*check)(struct prng *prng);
};

static void for_each_seed(void **state)
{
	for (uint64_t seed = 0; seed < SEEDS; seed++) {
		memset(items, 0, sizeof(items));
		((const struct property *)*state)->check(&(struct prng){seed});
	}
}

/* Few hashes, so that many are equal, and many others differ only above the bits of a slot. */
static uint64_t any_hash(struct prng *prng)
{
	return (uint64_t)prng_below(prng, 3) << 40 | prng_below(prng, 16) * 5;
}

static void a_map_holds_what_was_put_in(struct prng *prng)
{
	struct map map = {0};

	for (int step = 0; step < STEPS; step++) {
		struct item *item = any_item(prng);
		uint64_t hash = any_hash(prng);
		size_t count = 0, expected = 0, found = 0;

		if (item->place)
			map_remove(&map, &item->node);
		/* It fills and drains in turn. */
		item->place = prng_percent(prng, step / 500 % 2 ? 0 : 90);
		item->hash = any_hash(prng);
		if (item->place)
			map_insert(&map, &item->node, item->hash);
		for (size_t i = 0; i < ITEMS; i++) {
			count += items[i].place;
			expected += items[i].place && items[i].hash == hash;
		}
		MAP_EACH (struct item, each, &map, hash, node) {
			assert_true(each->place && each->hash == hash && each->when != step + 1);
			each->when = step + 1;
			found++;
		}
		assert_true(found == expected && map.count == count && !map.slots == !count);
	}
	for (size_t i = 0; i < ITEMS; i++)
		if (items[i].place)
			map_remove(&map, &items[i].node);
}

/* Also removes some items on the way, as the body of LIST_EACH may. */
static void check_list(struct prng *prng, struct link *head, unsigned place)
{
	size_t left = 0;
	usec last = -1;

	for (size_t i = 0; i < ITEMS; i++)
		left += items[i].place == place;
	assert_int_equal(list_empty(head), !left);
	LIST_EACH (struct item, item, head, link) {
		assert_true(item->place == place && item->when > last && left--);
		assert_true(item->link.next->prev == &item->link &&
		            item->link.prev->next == &item->link);
		last = item->when;
		if (prng_percent(prng, 2)) {
			list_remove(&item->link);
			item->place = 0;
		}
	}
	assert_int_equal(left, 0);
}

static void lists_keep_the_order_of_joining(struct prng *prng)
{
	struct link heads[2];

	list_init(&heads[0]);
	list_init(&heads[1]);
	for (int step = 0; step < STEPS; step++) {
		struct item *item = any_item(prng);

		assert_int_equal(list_linked(&item->link), item->place != 0);
		item->place = prng_below(prng, 3);
		item->when = step;
		if (item->place)
			list_append(&heads[item->place - 1], &item->link);
		else
			list_remove(&item->link);
		check_list(prng, &heads[0], 1);
		check_list(prng, &heads[1], 2);
	}
}

static struct clock fake;
static struct prng *timer_prng;

static void change_a_timer(struct prng *prng)
{
	struct item *item = any_item(prng);
	usec delay = prng_below(prng, 60), due = fake.fake_now + MAX(delay, 1);

	assert_int_equal(timer_running(&item->timer), item->when != 0);
	if (prng_percent(prng, 20)) {
		timer_stop(&item->timer);
		item->when = 0;
	} else if (prng_percent(prng, 50)) {
		timer_start(&item->timer, delay);
		item->when = due;
	} else if (delay) {
		timer_hasten(&item->timer, delay);
		item->when = item->when ? MIN(item->when, due) : due;
	}
}

static void fire(void *ctx)
{
	struct item *item = ctx;

	assert_int_equal(item->when, fake.fake_now);
	item->when = 0;
	while (prng_percent(timer_prng, 50))
		change_a_timer(timer_prng);
}

static void timers_fire_on_time_while_their_callbacks_change_others(struct prng *prng)
{
	fake = (struct clock){.fake_now = START};
	timer_prng = prng;
	for (size_t i = 0; i < ITEMS; i++)
		timer_init(&items[i].timer, &fake, fire, &items[i]);
	for (int step = 0; step < STEPS; step++) {
		usec earliest = NEVER;

		change_a_timer(prng);
		clock_advance(&fake, prng_below(prng, 2));
		for (size_t i = 0; i < ITEMS; i++)
			earliest = items[i].when ? MIN(earliest, items[i].when) : earliest;
		assert_true(earliest > fake.fake_now && clock_next_due(&fake) == earliest);
	}
}

/* The model counts tokens, in parts of which a token has `period`, so that it never rounds. */
static void a_bucket_agrees_with_a_count_of_tokens(struct prng *prng)
{
	uint32_t count = 1 + prng_below(prng, 1000), burst = 1 + prng_below(prng, 20);
	usec gap = 1 + prng_below(prng, 5000), period = gap * count, now = START;
	int64_t parts = burst * period;
	struct bucket bucket = {0};

	for (int step = 0; step < STEPS; step++) {
		usec pause = prng_percent(prng, 1) ? 30 * gap : prng_below(prng, 4) * gap / 3;

		now += pause;
		parts = MIN(parts + pause * count, burst * period);
		assert_int_equal(bucket_take_every(&bucket, now, count, period, burst),
		                 parts >= period);
		parts -= parts >= period ? period : 0;
	}
}

/* Three keys share each bucket. Together they get what one key would. */
static void keys_that_collide_share_a_bucket(struct prng *prng)
{
	static struct buckets buckets;
	struct bucket model[4] = {0};
	usec now = START;

	memset(&buckets, 0, sizeof(buckets));
	for (int step = 0; step < STEPS; step++) {
		size_t slot = prng_below(prng, ARRAY_LEN(model));
		uint64_t hash = slot + prng_below(prng, 3) * ARRAY_LEN(buckets.at);

		now += prng_below(prng, 30 * MSEC);
		assert_int_equal(buckets_take(&buckets, hash, now, 7),
		                 bucket_take(&model[slot], now, 7));
	}
}

/* Twelve keys fall into one set. A model with too many forgets the wait that ends first. */
static void recent_keys_wait_until_they_are_crowded_out(struct prng *prng)
{
	static struct recent recent;
	usec until[12] = {0}, now = START;

	memset(&recent, 0, sizeof(recent));
	for (int step = 0; step < STEPS; step++) {
		size_t key = prng_below(prng, ARRAY_LEN(until)), waiting = 0, first = key;
		/* The last part keeps any two waits from ending together. */
		usec span = (1 + prng_below(prng, 8)) * SECOND + step;

		now += prng_below(prng, 3) * SECOND / 2;
		assert_int_equal(recent_wait(&recent, key * ARRAY_LEN(recent.sets), now),
		                 MAX(until[key] - now, 0));
		assert_int_equal(recent_take(&recent, key * ARRAY_LEN(recent.sets), now, span),
		                 until[key] <= now);
		if (until[key] > now)
			continue;
		for (size_t i = 0; i < ARRAY_LEN(until); i++)
			if (until[i] > now && (!waiting++ || until[i] < until[first]))
				first = i;
		if (waiting == ARRAY_LEN(recent.sets[0]))
			until[first] = 0;
		until[key] = now + span;
	}
}

/* All triggers fall into one set. The model remembers every one that was taken. */
static void a_trigger_is_taken_once_unless_a_set_of_newer_ones_came_first(struct prng *prng)
{
	static struct replay_guard guard;
	static struct replay_mark taken[STEPS];
	usec now = 1700000000 * SECOND;
	size_t count = 0;

	memset(&guard, 0, sizeof(guard));
	for (int step = 0; step < STEPS / 4; step++) {
		now += prng_below(prng, TRIGGER_FRESH / 8);
		struct replay_mark mark = {
		        prng_below(prng, 50) * ARRAY_LEN(guard.sets),
		        (uint64_t)(now - TRIGGER_FRESH + prng_below(prng, 2 * TRIGGER_FRESH))};
		size_t newer = 0;
		bool seen = false;

		if (count && prng_percent(prng, 40))
			mark = taken[count - 1 - prng_below(prng, (uint32_t)MIN(count, 20))];
		if ((usec)mark.stamp < now - TRIGGER_FRESH)
			continue;
		for (size_t i = 0; i < count; i++) {
			seen |= taken[i].digest == mark.digest && taken[i].stamp == mark.stamp;
			newer += taken[i].stamp >= mark.stamp;
		}
		bool is_new = replay_is_new(&guard, mark.digest, mark.stamp, now);

		assert_int_equal(is_new, !seen && newer < ARRAY_LEN(guard.sets[0]));
		if (is_new)
			taken[count++] = mark;
	}
	assert_true(count > STEPS / 40);
}

/*
 * Forty keys fall into one set, half of them with a place in the front table too, while the count
 * of milliseconds wraps. A key within TRIGGER_REPEAT is known unless a set of others came after it.
 */
static void repeats_know_when_a_key_was_last_sent(struct prng *prng)
{
	static struct repeats repeats;
	usec sent[40] = {0}, now = ((usec)1 << 32) * MSEC - 20 * TRIGGER_REPEAT;

	memset(&repeats, 0, sizeof(repeats));
	for (int step = 0; step < STEPS; step++) {
		uint64_t index = prng_below(prng, step / 200 % 2 ? ARRAY_LEN(sent) : 12);
		uint64_t key = (index + 1) << 33 | (index % 2 ? REPEATS_HOT : 0);
		size_t later = 0;

		now += MSEC * (1 + prng_below(prng, TRIGGER_REPEAT / MSEC / 12));
		for (size_t i = 0; i < ARRAY_LEN(sent); i++)
			later += sent[i] > sent[index];
		usec age = repeats_age(&repeats, key, now), true_age = now - sent[index];

		if (true_age < TRIGGER_REPEAT && later < REPEATS_WAYS)
			assert_int_equal(age, true_age);
		else
			assert_true(age == true_age || age >= MAX(true_age, TRIGGER_REPEAT));
		if (age >= TRIGGER_REPEAT) {
			repeats_mark(&repeats, key, now, now);
			sent[index] = now;
		}
	}
}

#define PROPERTY(check)                                                    \
	{                                                                  \
#check, for_each_seed, .initial_state = &(struct property) \
		{                                                          \
			check                                              \
		}                                                          \
	}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        PROPERTY(a_map_holds_what_was_put_in),
	        PROPERTY(lists_keep_the_order_of_joining),
	        PROPERTY(timers_fire_on_time_while_their_callbacks_change_others),
	        PROPERTY(a_bucket_agrees_with_a_count_of_tokens),
	        PROPERTY(keys_that_collide_share_a_bucket),
	        PROPERTY(recent_keys_wait_until_they_are_crowded_out),
	        PROPERTY(a_trigger_is_taken_once_unless_a_set_of_newer_ones_came_first),
	        PROPERTY(repeats_know_when_a_key_was_last_sent),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
