#include "resolver-module/report.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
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
	pthread_mutex_t lock; /* for `stopping` */
	pthread_cond_t wake;
	bool stopping, failing;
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

/* Waits for one period. False if it is told to stop. */
static bool report_wait(struct report *report)
{
	struct timespec until;

	clock_gettime(CLOCK_MONOTONIC, &until);
	until.tv_sec += PERIOD_S;
	pthread_mutex_lock(&report->lock);
	while (!report->stopping && !pthread_cond_timedwait(&report->wake, &report->lock, &until))
		;
	bool stopping = report->stopping;

	pthread_mutex_unlock(&report->lock);
	return !stopping;
}

static void *report_run(void *ctx)
{
	struct report *report = ctx;

	do
		report_write(report);
	while (report_wait(report));
	report_write(report);
	return NULL;
}

struct report *report_start(const struct trigger_senders *senders, const char *path,
                            void (*warn)(const char *text))
{
	struct report *report = malloc(sizeof(*report));
	pthread_condattr_t monotonic;
	sigset_t all, before;

	if (!report)
		return NULL;
	*report = (struct report){.senders = senders, .path = path, .warn = warn};
	pthread_mutex_init(&report->lock, NULL);
	pthread_condattr_init(&monotonic);
	pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
	pthread_cond_init(&report->wake, &monotonic);
	pthread_condattr_destroy(&monotonic);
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
	pthread_mutex_lock(&report->lock);
	report->stopping = true;
	pthread_cond_signal(&report->wake);
	pthread_mutex_unlock(&report->lock);
	pthread_join(report->thread, NULL);
	pthread_cond_destroy(&report->wake);
	pthread_mutex_destroy(&report->lock);
	free(report);
}
