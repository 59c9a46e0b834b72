#include "cli/tap/watchdog.h"

#include <signal.h>

#define POSTPONE_EVERY (100 * MSEC)

static void postpone(void *ctx)
{
	struct watchdog *watchdog = ctx;
	const struct itimerspec due = {
	        .it_value = {WATCHDOG_TIMEOUT / SECOND, WATCHDOG_TIMEOUT % SECOND * 1000}};

	timer_settime(watchdog->killer, 0, &due, NULL);
	timer_start(&watchdog->ticker, POSTPONE_EVERY);
}

bool watchdog_start(struct watchdog *watchdog, struct clock *clock, struct error *error)
{
	struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};

	if (timer_create(CLOCK_MONOTONIC, &event, &watchdog->killer) != 0)
		return error_set(error, "cannot start the watchdog: %m");
	timer_init(&watchdog->ticker, clock, postpone, watchdog);
	postpone(watchdog);
	return true;
}

void watchdog_stop(struct watchdog *watchdog)
{
	timer_stop(&watchdog->ticker);
	timer_delete(watchdog->killer);
}
