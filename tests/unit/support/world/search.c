/* One process for each core. They count in shared memory, so a crash still names its seed. */
#include "tests/unit/support/world/search.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/unit/support/world/story.h"

#define EXAMPLES 8
#define NO_EVENT EVENT_KINDS

struct group {
	uint64_t count, seeds[EXAMPLES];
};

struct tally {
	uint64_t running; /* a seed */
	bool finished;
	uint64_t seeds, failures, packets, owed, first_packets, first_owed;
	usec simulated;
	/* By violation, by the last event that concerned the flow, and by whether a router had it.
	 */
	struct group groups[VIOLATION_KINDS][EVENT_KINDS + 1][2];
};

static void run_seed(struct tally *tally, uint64_t seed)
{
	struct plan plan = plan_random(seed);

	tally->running = seed;
	struct outcome outcome = world_run(&plan, 0);

	tally->seeds++;
	tally->packets += outcome.packets;
	tally->owed += outcome.owed;
	tally->first_packets += outcome.first_packets;
	tally->first_owed += outcome.first_owed;
	tally->simulated += outcome.simulated;
	if (!outcome.kind)
		return;
	const struct event *cause = outcome.cause < 0 ? NULL : &plan.events[outcome.cause];
	struct group *group = &tally->groups[outcome.kind][cause ? cause->kind : NO_EVENT]
	                                    [cause && is_router(cause->node)];

	tally->failures++;
	if (group->count < EXAMPLES)
		group->seeds[group->count] = seed;
	group->count++;
}

static void print_group(const struct tally *tallies, size_t workers, unsigned kind, unsigned event,
                        bool router)
{
	uint64_t count = 0;
	unsigned shown = 0;

	for (size_t i = 0; i < workers; i++)
		count += tallies[i].groups[kind][event][router].count;
	if (!count)
		return;
	printf("%7" PRIu64 "  %-14s after %-11s %-11s  seeds", count, violation_name(kind),
	       event == NO_EVENT ? "the start" : event_name(event),
	       event == NO_EVENT ? ""
	       : router          ? "at a site"
	                         : "at a server");
	for (size_t i = 0; i < workers; i++) {
		const struct group *group = &tallies[i].groups[kind][event][router];

		for (size_t j = 0; j < group->count && shown < EXAMPLES; j++, shown++)
			printf(" %" PRIu64, group->seeds[j]);
	}
	putchar('\n');
}

static double workers_cpu_ms(void)
{
	struct rusage usage;

	getrusage(RUSAGE_CHILDREN, &usage);
	return (double)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec) * 1000 +
	       (double)(usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1000;
}

static bool summarize(const struct tally *tallies, size_t workers)
{
	struct tally sum = {0};

	for (const struct tally *tally = tallies; tally < tallies + workers; tally++) {
		if (!tally->finished)
			printf("seed %" PRIu64 " crashed its process\n", tally->running);
		sum.seeds += tally->seeds + !tally->finished;
		sum.failures += tally->failures + !tally->finished;
		sum.packets += tally->packets;
		sum.owed += tally->owed;
		sum.first_packets += tally->first_packets;
		sum.first_owed += tally->first_owed;
		sum.simulated += tally->simulated;
	}
	for (unsigned kind = PACKET_LOST; kind < VIOLATION_KINDS; kind++) {
		for (unsigned event = 0; event <= NO_EVENT; event++) {
			print_group(tallies, workers, kind, event, false);
			print_group(tallies, workers, kind, event, true);
		}
	}
	printf("%" PRIu64 " seeds, %" PRIu64 " failed; %.1f hours simulated; %" PRIu64
	       " packets, %" PRIu64 " of them owed; %" PRIu64 " after a look-up, %" PRIu64
	       " of them owed; %.1f ms of CPU a seed\n",
	       sum.seeds, sum.failures, in_seconds(sum.simulated) / 3600, sum.packets, sum.owed,
	       sum.first_packets, sum.first_owed, workers_cpu_ms() / (double)MAX(sum.seeds, 1));
	return !sum.failures;
}

static void work(struct tally *tally, uint64_t first, uint64_t end, size_t step)
{
	for (uint64_t seed = first; seed < end; seed += step)
		run_seed(tally, seed);
	tally->finished = true;
	exit(0);
}

bool search_seeds(uint64_t first, uint64_t count)
{
	size_t workers = (size_t)MAX(sysconf(_SC_NPROCESSORS_ONLN), 1);
	struct tally *tallies = mmap(NULL, workers * sizeof(*tallies), PROT_READ | PROT_WRITE,
	                             MAP_SHARED | MAP_ANONYMOUS, -1, 0);

	if (tallies == MAP_FAILED)
		abort();
	fflush(stdout);
	for (size_t i = 0; i < workers; i++) {
		pid_t pid = fork();

		if (pid < 0)
			abort();
		if (!pid)
			work(&tallies[i], first + i, first + count, workers);
	}
	while (wait(NULL) > 0)
		;
	bool passed = summarize(tallies, workers);

	munmap(tallies, workers * sizeof(*tallies));
	return passed;
}
