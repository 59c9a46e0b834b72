/* Time and timers. State machines get a clock, so tests can give them a fake one. */
#pragma once

#include "base/util.h"

#define NEVER INT64_MAX

struct timer;

/* A zeroed clock follows the system's. */
struct clock {
	struct timer *first; /* a pairing heap */
	usec fake_now;       /* if not 0, the time; only clock_advance() moves it */
};

struct timer {
	struct clock *clock;
	void (*fire)(void *ctx);
	void *ctx;
	usec due;
	struct timer *child, *next, *prev;
};

/* Monotonic, and never below an hour, so that a zeroed time lies well in the past. */
usec clock_now(const struct clock *clock);
static inline uint32_t clock_seconds(const struct clock *clock)
{
	return (uint32_t)(clock_now(clock) / SECOND);
}
/* Since 1970. */
usec clock_wall(const struct clock *clock);
usec clock_next_due(const struct clock *clock);
/* Fires the timers that were due when it was called. */
void clock_run(struct clock *clock);
/* Moves a fake clock on, firing each timer at its own time. */
void clock_advance(struct clock *clock, usec span);

void timer_init(struct timer *timer, struct clock *clock, void (*fire)(void *), void *ctx);
/* Fires once. Starting a running timer moves it. */
void timer_start(struct timer *timer, usec delay);
/* Starts the timer unless it would fire sooner anyway. */
void timer_hasten(struct timer *timer, usec delay);
/* Safe on a zeroed timer. */
void timer_stop(struct timer *timer);
bool timer_running(const struct timer *timer);
