#include "resolver-module/report.h"

#include <fcntl.h>
#include <inttypes.h>
#include <semaphore.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#define PERIOD_S 5
#define PREFIX "premap_module_"

#define COUNTER_ROW(name, help) {#name, help},
static const struct {
	const char *name, *help;
} counters[] = {SENDER_COUNTERS(COUNTER_ROW)};

struct report {
	const struct trigger_senders *senders;
	const char *path;
	void (*warn)(const char *text);
	pthread_t thread;
	sem_t stop;
	bool failing;
};

void report_line(const struct trigger_senders *senders, char *text, size_t size)
{
	size_t len = 0;

	for (size_t i = 0; i < ARRAY_LEN(counters) && len < size; i++)
		len += (size_t)snprintf(text + len, size - len, "%s%s=%" PRIu64, i ? " " : "",
		                        counters[i].name, trigger_senders_count(senders, i));
}

static bool put_metric(int fd, const char *name, const char *help, bool counter, uint64_t value)
{
	char full[64];

	snprintf(full, sizeof(full), PREFIX "%s%s", name, counter ? "_total" : "");
	return dprintf(fd, "# HELP %s %s\n# TYPE %s %s\n%s %" PRIu64 "\n", full, help, full,
	               counter ? "counter" : "gauge", full, value) > 0;
}

static bool put_metrics(int fd, const struct trigger_senders *senders)
{
	for (size_t i = 0; i < ARRAY_LEN(counters); i++)
		if (!put_metric(fd, counters[i].name, counters[i].help, true,
		                trigger_senders_count(senders, i)))
			return false;
	return put_metric(fd, "listeners", "Listeners that answered when last asked", false,
	                  (uint64_t)__builtin_popcount(senders->listeners.live));
}

static bool replace_file(const struct trigger_senders *senders, const char *path)
{
	char draft[CONF_PATH_SIZE + sizeof(".new")];

	snprintf(draft, sizeof(draft), "%s.new", path);
	unlink(draft);
	int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);

	if (fd < 0)
		return false;
	bool written = put_metrics(fd, senders);

	return close(fd) == 0 && written && rename(draft, path) == 0;
}

static void report_write(struct report *report)
{
	bool failing = !replace_file(report->senders, report->path);
	struct error error;

	if (failing && !report->failing) {
		error_set(&error, "cannot write %s: %m", report->path);
		report->warn(error.text);
	}
	report->failing = failing;
}

static void *report_run(void *ctx)
{
	struct report *report = ctx;
	struct timespec until;

	do {
		report_write(report);
		clock_gettime(CLOCK_MONOTONIC, &until);
		until.tv_sec += PERIOD_S;
	} while (sem_clockwait(&report->stop, CLOCK_MONOTONIC, &until) < 0);
	report_write(report);
	return NULL;
}

struct report *report_start(const struct trigger_senders *senders, const char *path,
                            void (*warn)(const char *text))
{
	struct report *report = malloc(sizeof(*report));
	sigset_t all, before;

	if (!report)
		return NULL;
	*report = (struct report){.senders = senders, .path = path, .warn = warn};
	sem_init(&report->stop, 0, 0);
	/* Unbound's signals are for its main thread. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	int failure = pthread_create(&report->thread, NULL, report_run, report);

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (!failure)
		return report;
	free(report);
	return NULL;
}

void report_stop(struct report *report)
{
	if (!report)
		return;
	sem_post(&report->stop);
	pthread_join(report->thread, NULL);
	sem_destroy(&report->stop);
	free(report);
}
