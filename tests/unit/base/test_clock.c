/* Timers on the fake clock. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "base/daemon/clock.h"
#include "tests/unit/support/prng.h"

static struct clock fake;
static struct alarm {
	struct timer timer;
	usec expected; /* 0 while it must not fire */
	unsigned fired;
} alarms[200];

static void ring(void *ctx)
{
	struct alarm *alarm = ctx;

	assert_int_equal(clock_now(&fake), alarm->expected);
	assert_false(timer_running(&alarm->timer));
	alarm->expected = 0;
	alarm->fired++;
}

static void start(struct alarm *alarm, usec delay)
{
	timer_start(&alarm->timer, delay);
	alarm->expected = clock_now(&fake) + delay;
}

static int set_up(UNUSED void **state)
{
	fake = (struct clock){.fake_now = 60 * MINUTE};
	for (size_t i = 0; i < ARRAY_LEN(alarms); i++) {
		alarms[i] = (struct alarm){0};
		timer_init(&alarms[i].timer, &fake, ring, &alarms[i]);
	}
	return 0;
}

static int tear_down(UNUSED void **state)
{
	return clock_next_due(&fake) == NEVER ? 0 : -1;
}

static void each_timer_fires_at_its_own_time(UNUSED void **state)
{
	struct prng prng = {1};

	for (int round = 0; round < 50000; round++) {
		struct alarm *alarm = &alarms[prng_next(&prng) % ARRAY_LEN(alarms)];
		usec earliest = NEVER;

		if (prng_next(&prng) % 4) {
			start(alarm, 1 + (usec)(prng_next(&prng) % 500));
		} else {
			timer_stop(&alarm->timer);
			alarm->expected = 0;
		}
		clock_advance(&fake, (usec)(prng_next(&prng) % 3));
		for (size_t i = 0; i < ARRAY_LEN(alarms); i++)
			if (alarms[i].expected)
				earliest = MIN(earliest, alarms[i].expected);
		assert_int_equal(clock_next_due(&fake), earliest);
	}
	clock_advance(&fake, SECOND);
}

static void hastening_never_delays(UNUSED void **state)
{
	start(alarms, 10);
	timer_hasten(&alarms->timer, 20);
	clock_advance(&fake, 10);
	start(alarms, 10);
	timer_hasten(&alarms->timer, 4);
	alarms->expected -= 6;
	clock_advance(&fake, 10);
	assert_int_equal(alarms->fired, 2);
}

static void restart(void *ctx)
{
	struct alarm *alarm = ctx;

	if (++alarm->fired < 3)
		timer_start(&alarm->timer, 0);
}

static void a_timer_that_restarts_itself_lets_the_loop_turn(UNUSED void **state)
{
	timer_init(&alarms->timer, &fake, restart, alarms);
	timer_start(&alarms->timer, 0);
	fake.fake_now += SECOND;
	clock_run(&fake);
	assert_int_equal(alarms->fired, 1);
	clock_advance(&fake, 2);
	assert_int_equal(alarms->fired, 3);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup_teardown(each_timer_fires_at_its_own_time, set_up,
	                                        tear_down),
	        cmocka_unit_test_setup_teardown(hastening_never_delays, set_up, tear_down),
	        cmocka_unit_test_setup_teardown(a_timer_that_restarts_itself_lets_the_loop_turn,
	                                        set_up, tear_down),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
