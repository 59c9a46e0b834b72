/* The table of sealed triggers that have been seen. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>

#include <cmocka.h>

#include <string.h>

#include "itr-listener/trigger/replay.h"

#define NOON (1700000000 * SECOND)
#define SETS ARRAY_LEN(guard.sets)
#define MARKS (SETS * ARRAY_LEN(guard.sets[0]))

static struct replay_guard guard;

static int fill(UNUSED void **state)
{
	memset(&guard, 0, sizeof(guard));
	for (uint64_t digest = 0; digest < MARKS; digest++)
		assert_true(replay_is_new(&guard, digest, NOON + digest, NOON + (usec)digest));
	return 0;
}

static void a_full_table_takes_nothing_twice(UNUSED void **state)
{
	for (uint64_t digest = MARKS; digest < 2 * MARKS; digest++)
		assert_true(replay_is_new(&guard, digest, NOON + digest, NOON + SECOND));
	for (uint64_t digest = 0; digest < 2 * MARKS; digest++)
		assert_false(replay_is_new(&guard, digest, NOON + digest, NOON + SECOND));
}

static void fresh_triggers_are_taken_once_after_the_clocks_step_back(void **state)
{
	static const usec steps[] = {SECOND, TRIGGER_FRESH, 60 * MINUTE};

	for (size_t i = 0; i < ARRAY_LEN(steps); i++) {
		usec now = NOON - steps[i];

		fill(state);
		for (uint64_t n = 0; n < 2 * MARKS; n++)
			assert_true(replay_is_new(&guard, MARKS + n, (uint64_t)now + n, now));
		for (uint64_t n = 0; n < 2 * MARKS; n++)
			assert_false(replay_is_new(&guard, MARKS + n, (uint64_t)now + n, now));
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test_setup(a_full_table_takes_nothing_twice, fill),
	        cmocka_unit_test(fresh_triggers_are_taken_once_after_the_clocks_step_back),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
