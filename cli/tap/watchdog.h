/*
 * Ends this process if its loop stops turning. The kernel does the killing, so it works whether
 * the process spins, blocks or is stopped, and needs no service manager.
 */
#pragma once

#include <time.h>

#include "base/daemon/clock.h"
#include "base/text.h"

#define WATCHDOG_TIMEOUT (1500 * MSEC)

struct watchdog {
	timer_t killer;
	struct timer ticker;
};

bool watchdog_start(struct watchdog *watchdog, struct clock *clock, struct error *error);
void watchdog_stop(struct watchdog *watchdog);
