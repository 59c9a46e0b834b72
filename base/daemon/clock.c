#include "base/daemon/clock.h"

#include <time.h>

static usec read_clock(clockid_t id)
{
	struct timespec now;

	clock_gettime(id, &now);
	return now.tv_sec * SECOND + now.tv_nsec / 1000;
}

usec clock_now(const struct clock *clock)
{
	return clock->fake_now ? clock->fake_now : 60 * MINUTE + read_clock(CLOCK_MONOTONIC);
}

usec clock_wall(const struct clock *clock)
{
	return clock->fake_now ? clock->fake_now : read_clock(CLOCK_REALTIME);
}

static struct timer *meld(struct timer *a, struct timer *b)
{
	if (!a || !b)
		return a ? a : b;
	struct timer *top = b->due < a->due ? b : a, *below = top == a ? b : a;

	below->prev = top;
	below->next = top->child;
	if (top->child)
		top->child->prev = below;
	top->child = below;
	return top;
}

static struct timer *detach(struct timer **siblings)
{
	struct timer *timer = *siblings;

	if (timer) {
		*siblings = timer->next;
		timer->next = timer->prev = NULL;
	}
	return timer;
}

static struct timer *meld_siblings(struct timer *siblings)
{
	struct timer *pairs = NULL, *top = NULL;

	while (siblings) {
		struct timer *first = detach(&siblings), *pair = meld(first, detach(&siblings));

		pair->next = pairs;
		pairs = pair;
	}
	while (pairs)
		top = meld(top, detach(&pairs));
	return top;
}

void timer_init(struct timer *timer, struct clock *clock, void (*fire)(void *), void *ctx)
{
	*timer = (struct timer){.clock = clock, .fire = fire, .ctx = ctx};
}

bool timer_running(const struct timer *timer)
{
	return timer->due != 0;
}

void timer_stop(struct timer *timer)
{
	if (!timer_running(timer))
		return;
	struct clock *clock = timer->clock;

	if (!timer->prev)
		clock->first = NULL;
	else if (timer->prev->child == timer)
		timer->prev->child = timer->next;
	else
		timer->prev->next = timer->next;
	if (timer->next)
		timer->next->prev = timer->prev;
	clock->first = meld(clock->first, meld_siblings(timer->child));
	timer->child = timer->next = timer->prev = NULL;
	timer->due = 0;
}

void timer_start(struct timer *timer, usec delay)
{
	timer_stop(timer);
	/* At least a microsecond: a timer that restarts itself must not starve the loop. */
	timer->due = clock_now(timer->clock) + MAX(delay, 1);
	timer->clock->first = meld(timer->clock->first, timer);
}

void timer_hasten(struct timer *timer, usec delay)
{
	if (!timer_running(timer) || clock_now(timer->clock) + delay < timer->due)
		timer_start(timer, delay);
}

usec clock_next_due(const struct clock *clock)
{
	return clock->first ? clock->first->due : NEVER;
}

void clock_run(struct clock *clock)
{
	usec now = clock_now(clock);

	while (clock->first && clock->first->due <= now) {
		struct timer *timer = clock->first;

		timer_stop(timer);
		timer->fire(timer->ctx);
	}
}

void clock_advance(struct clock *clock, usec span)
{
	usec end = clock->fake_now + span;

	while (clock_next_due(clock) <= end) {
		clock->fake_now = clock_next_due(clock);
		clock_run(clock);
	}
	clock->fake_now = end;
}
