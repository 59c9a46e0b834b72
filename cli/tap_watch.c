#include "cli/tap_watch.h"

#include <stdlib.h>

#include "base/daemon/metrics.h"
#include "base/log.h"
#include "base/mem.h"
#include "lisp/trigger/watch.h"

struct tap_watch {
	const struct trigger_senders *senders;
	struct trigger_sockets sockets;
	struct trigger_watch *watch;
	struct timer timer;
	struct metrics *metrics;
};

static void inform(const char *text)
{
	fprintf(stderr, "premap: %s\n", text);
}

static void warn(const char *text)
{
	log_line(LEVEL_WARNING, "%s", text);
}

static void on_timer(void *ctx)
{
	struct tap_watch *tap = ctx;

	timer_start(&tap->timer, trigger_watch_run(tap->watch, clock_now(tap->timer.clock)));
}

static void report_listeners(struct stats *stats, const struct roster *roster,
                             enum roster_gauge gauge, const char *name, const char *help)
{
	for (size_t i = 0; i < roster->count; i++)
		stats_gauge(stats, name, help, "listener", ADDR_TEXT(&roster->entries[i].addr),
		            roster->entries[i].gauges[gauge]);
}

#define REPORT_COUNTER(name, help)                    \
	stats_counter(stats, #name, help, NULL, NULL, \
	              trigger_senders_count(tap->senders, COUNT_##name));
#define REPORT_GAUGE(name, help) \
	report_listeners(stats, trigger_watch_roster(tap->watch), GAUGE_##name, #name, help);

static void report(void *ctx, struct stats *stats)
{
	const struct tap_watch *tap = ctx;

	SENDER_COUNTERS(REPORT_COUNTER)
	stats_gauge(stats, "listeners", "Listeners that answered when last asked", NULL, NULL,
	            (uint64_t)__builtin_popcount(tap->senders->listeners.live));
	ROSTER_GAUGES(REPORT_GAUGE)
}

struct tap_watch *tap_watch_start(struct loop *loop, struct trigger_senders *senders,
                                  const struct endpoint *metrics, struct error *error)
{
	struct tap_watch *tap = NEW(struct tap_watch);

	if (metrics->addr.afi &&
	    !(tap->metrics = metrics_open(loop, metrics, "premap_tap_", report, tap, error))) {
		free(tap);
		return NULL;
	}
	tap->senders = senders;
	trigger_sockets_init(&tap->sockets, senders->conf, warn);
	tap->watch = must_have(trigger_watch_new(
	        senders, &tap->sockets.io,
	        (struct roster_voice){inform, warn, "--group", "--out-interface"}));
	timer_init(&tap->timer, &loop->clock, on_timer, tap);
	timer_start(&tap->timer, 0);
	return tap;
}

void tap_watch_stop(struct tap_watch *tap)
{
	if (!tap)
		return;
	timer_stop(&tap->timer);
	metrics_close(tap->metrics);
	trigger_watch_free(tap->watch);
	trigger_sockets_close(&tap->sockets);
	free(tap);
}
