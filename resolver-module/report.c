#include "resolver-module/report.h"

#include <fcntl.h>
#include <inttypes.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

#include "base/daemon/clock.h"
#include "lisp/trigger/sockets.h"

#define PERIOD (5 * SECOND)
#define PREFIX "premap_module_"

#define COUNTER_ROW(name, help) {#name, help},
static const struct {
	const char *name, *help;
} counters[] = {SENDER_COUNTERS(COUNTER_ROW)}, gauges[] = {ROSTER_GAUGES(COUNTER_ROW)};

struct report {
	const struct trigger_senders *senders;
	const char *path;
	void (*warn)(const char *text);
	struct trigger_sockets sockets;
	struct trigger_watch *watch;
	usec written_at;
	uint64_t written_changes; /* of the roster */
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

static bool put_listeners(int fd, const struct roster *roster, enum roster_gauge gauge)
{
	const char *name = gauges[gauge].name;
	bool written = dprintf(fd, "# HELP " PREFIX "%s %s\n# TYPE " PREFIX "%s gauge\n", name,
	                       gauges[gauge].help, name) > 0;

	for (size_t i = 0; written && i < roster->count; i++)
		written = dprintf(fd, PREFIX "%s{listener=\"%s\"} %d\n", name,
		                  ADDR_TEXT(&roster->entries[i].addr),
		                  roster->entries[i].gauges[gauge]) > 0;
	return written;
}

static bool put_metrics(int fd, const struct report *report)
{
	const struct trigger_senders *senders = report->senders;

	for (size_t i = 0; i < ARRAY_LEN(gauges); i++)
		if (!put_listeners(fd, trigger_watch_roster(report->watch), i))
			return false;
	for (size_t i = 0; i < ARRAY_LEN(counters); i++)
		if (!put_metric(fd, counters[i].name, counters[i].help, true,
		                trigger_senders_count(senders, i)))
			return false;
	return put_metric(fd, "listeners", "Listeners that answered when last asked", false,
	                  (uint64_t)__builtin_popcount(senders->listeners.live));
}

static bool replace_file(const struct report *report, const char *path)
{
	char draft[CONF_PATH_SIZE + sizeof(".new")];

	snprintf(draft, sizeof(draft), "%s.new", path);
	unlink(draft);
	int fd = open(draft, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);

	if (fd < 0)
		return false;
	bool written = put_metrics(fd, report);

	return close(fd) == 0 && written && rename(draft, path) == 0;
}

static void report_write(struct report *report)
{
	bool failing = *report->path && !replace_file(report, report->path);
	struct error error;

	if (failing && !report->failing) {
		error_set(&error, "cannot write %s: %m", report->path);
		report->warn(error.text);
	}
	report->failing = failing;
}

/* False if it is told to stop. */
static bool report_wait(struct report *report, usec delay)
{
	struct timespec until;

	clock_gettime(CLOCK_MONOTONIC, &until);
	delay += until.tv_nsec / 1000;
	until.tv_sec += delay / SECOND;
	until.tv_nsec = delay % SECOND * 1000;
	pthread_mutex_lock(&report->lock);
	while (!report->stopping && !pthread_cond_timedwait(&report->wake, &report->lock, &until))
		;
	bool stopping = report->stopping;

	pthread_mutex_unlock(&report->lock);
	return !stopping;
}

/* Returns how soon to call it again. */
static usec report_step(struct report *report)
{
	usec now = clock_now(&(struct clock){0});
	usec delay = trigger_watch_run(report->watch, now);
	uint64_t changes = trigger_watch_roster(report->watch)->changes;

	if (now - report->written_at >= PERIOD || changes != report->written_changes) {
		report->written_at = now;
		report->written_changes = changes;
		report_write(report);
	}
	return delay;
}

static void *report_run(void *ctx)
{
	struct report *report = ctx;

	while (report_wait(report, report_step(report)))
		;
	report_write(report);
	return NULL;
}

static void report_free(struct report *report)
{
	trigger_watch_free(report->watch);
	trigger_sockets_close(&report->sockets);
	pthread_cond_destroy(&report->wake);
	pthread_mutex_destroy(&report->lock);
	free(report);
}

struct report *report_start(struct trigger_senders *senders, const char *path,
                            struct roster_voice voice)
{
	struct report *report = malloc(sizeof(*report));
	pthread_condattr_t monotonic;
	sigset_t all, before;

	if (!report)
		return NULL;
	*report = (struct report){.senders = senders, .path = path, .warn = voice.warn};
	trigger_sockets_init(&report->sockets, senders->conf, voice.warn);
	report->watch = trigger_watch_new(senders, &report->sockets.io, voice);
	pthread_mutex_init(&report->lock, NULL);
	pthread_condattr_init(&monotonic);
	pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
	pthread_cond_init(&report->wake, &monotonic);
	pthread_condattr_destroy(&monotonic);
	/* Unbound's signals are for its main thread. */
	sigfillset(&all);
	pthread_sigmask(SIG_SETMASK, &all, &before);
	bool started =
	        report->watch && pthread_create(&report->thread, NULL, report_run, report) == 0;

	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (started)
		return report;
	report_free(report);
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
	report_free(report);
}
