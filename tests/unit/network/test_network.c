/*
 * The whole network, under scripted and random events: no routine event may cost a flow more than
 * support/world/oracle.h allows. Without arguments it is a cmocka test. See also mk/simulate.mk.
 *
 *	seeds FIRST COUNT    on all cores, with a summary
 *	seed NUMBER [-v]     its story; if it fails, also that of the least that still fails
 *	scenario NAME [-v]   one of support/world/scenarios.c, or `all`
 */
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/mem.h"
#include "tests/unit/support/world/scenarios.h"
#include "tests/unit/support/world/search.h"
#include "tests/unit/support/world/story.h"

#include <cmocka.h>

#define SEEDS 300

static bool tell(const struct plan *plan, unsigned flags)
{
	struct outcome outcome = world_run(plan, flags | RUN_MEASURE);

	story_tell(plan, &outcome);
	return !outcome.kind;
}

static bool tell_seed(uint64_t seed, unsigned flags)
{
	struct plan plan = plan_random(seed);
	bool passes = !world_run(&plan, 0).kind;

	printf("seed %llu\n", (unsigned long long)seed);
	if (tell(&plan, passes ? flags : 0))
		return true;
	plan = search_shrink(&plan);
	puts("shrunk");
	return tell(&plan, flags);
}

static int tell_scenarios(const char *name, unsigned flags)
{
	unsigned found = 0, failed = 0;

	for (size_t i = 0; i < scenario_count; i++) {
		struct plan plan = scenario_plan(&scenarios[i]);

		if (strcmp(name, "all") != 0 && strcmp(name, scenarios[i].name) != 0)
			continue;
		puts(scenarios[i].name);
		found++;
		failed += !tell(&plan, flags);
	}
	if (!found)
		fprintf(stderr, "there is no scenario \"%s\"\n", name);
	return found ? failed != 0 : EXIT_USAGE;
}

static void the_scenario_keeps_the_promises(void **state)
{
	struct plan plan = scenario_plan(*state);

	assert_true(plan_is_valid(&plan));
	struct outcome outcome = world_run(&plan, RUN_MEASURE);

	if (outcome.kind)
		story_tell(&plan, &outcome);
	assert_int_equal(outcome.kind, NO_VIOLATION);
	assert_true(outcome.owed > 0);
}

static void random_networks_keep_the_promises(UNUSED void **state)
{
	uint64_t packets = 0, owed = 0, first_packets = 0, first_owed = 0;

	for (uint64_t seed = 1; seed <= SEEDS; seed++) {
		struct plan plan = plan_random(seed);
		struct outcome outcome = world_run(&plan, 0);

		if (outcome.kind)
			tell_seed(seed, 0);
		assert_int_equal(outcome.kind, NO_VIOLATION);
		packets += outcome.packets;
		owed += outcome.owed;
		first_packets += outcome.first_packets;
		first_owed += outcome.first_owed;
	}
	/* An oracle that excused more would pass too. These seeds owe 77% and 52%. */
	assert_true(100 * owed >= 76 * packets);
	assert_true(100 * first_owed >= 50 * first_packets);
}

static void a_seed_replays_alike(UNUSED void **state)
{
	for (uint64_t seed = 1; seed <= 10; seed++) {
		struct plan plan = plan_random(seed);
		struct outcome first = world_run(&plan, 0), again = world_run(&plan, 0);

		assert_int_equal(first.at, again.at);
		assert_int_equal(first.owed, again.owed);
		assert_int_equal(first.simulated, again.simulated);
	}
}

static int run_as_test(void)
{
	struct CMUnitTest *tests = must_resize(NULL, scenario_count + 2, sizeof(*tests));
	size_t count = 0;

	for (; count < scenario_count; count++)
		tests[count] =
		        (struct CMUnitTest){scenarios[count].name, the_scenario_keeps_the_promises,
		                            .initial_state = (void *)&scenarios[count]};
	tests[count++] = (struct CMUnitTest)cmocka_unit_test(a_seed_replays_alike);
	tests[count++] = (struct CMUnitTest)cmocka_unit_test(random_networks_keep_the_promises);
	int failed = _cmocka_run_group_tests("network", tests, count, NULL, NULL);

	free(tests);
	return failed;
}

int main(int argc, char **argv)
{
	unsigned flags = strcmp(argv[argc - 1], "-v") == 0 ? RUN_VERBOSE : 0;
	int words = argc - 1 - (flags != 0);

	if (argc == 1)
		return run_as_test();
	if (words == 3 && strcmp(argv[1], "seeds") == 0)
		return !search_seeds(strtoull(argv[2], NULL, 10), strtoull(argv[3], NULL, 10));
	if (words == 2 && strcmp(argv[1], "seed") == 0)
		return !tell_seed(strtoull(argv[2], NULL, 10), flags);
	if (words == 2 && strcmp(argv[1], "scenario") == 0)
		return tell_scenarios(argv[2], flags);
	fprintf(stderr, "usage: %s [seeds FIRST COUNT | seed NUMBER [-v] | scenario NAME [-v]]\n",
	        argv[0]);
	return EXIT_USAGE;
}
