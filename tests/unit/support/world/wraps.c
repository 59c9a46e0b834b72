/*
 * Four of the product's functions are replaced at link time (--wrap in mk/simulate.mk): so that a
 * seed replays alike in any process, and so that a line of the log has its time and its node.
 */
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/mem.h"
#include "tests/unit/support/world/story.h"
#include "tests/unit/support/world/trace.h"

uint64_t wrapped_map_seed(void) __asm__("__wrap_map_seed");
bool wrapped_log_site_allows(struct log_site *site) __asm__("__wrap_log_site_allows");
void wrapped_log_line(enum log_level level, const char *format, ...) __asm__("__wrap_log_line")
        PRINTF_LIKE(2, 3);
void wrapped_timer_init(struct timer *timer, struct clock *clock, void (*fire)(void *),
                        void *ctx) __asm__("__wrap_timer_init");
void real_timer_init(struct timer *timer, struct clock *clock, void (*fire)(void *),
                     void *ctx) __asm__("__real_timer_init");

/* A timer fires on behalf of the node that made it. */
struct owned_timer {
	struct owned_timer *next;
	struct sim_host *owner;
	void (*fire)(void *ctx);
	void *ctx;
};

static struct world *current;
static struct owned_timer *timers;

static bool is_verbose(void)
{
	return current && current->flags & RUN_VERBOSE;
}

uint64_t wrapped_map_seed(void)
{
	return prng_next(&(struct prng){current ? current->plan->seed : 0}) | 1;
}

bool wrapped_log_site_allows(UNUSED struct log_site *site)
{
	return is_verbose();
}

void wrapped_log_line(UNUSED enum log_level level, const char *format, ...)
{
	char line[1500];
	va_list args;

	if (!is_verbose())
		return;
	va_start(args, format);
	vsnprintf(line, sizeof(line), format, args);
	va_end(args);
	EACH_NODE (node, current)
		if (node->sim_host == current->sim->called)
			trace_line(current, node_name(node->id), "log: %s", line);
}

static void fire_owned(void *ctx)
{
	const struct owned_timer *owned = ctx;

	current->sim->called = owned->owner;
	owned->fire(owned->ctx);
}

void wrapped_timer_init(struct timer *timer, struct clock *clock, void (*fire)(void *), void *ctx)
{
	if (!is_verbose()) {
		real_timer_init(timer, clock, fire, ctx);
		return;
	}
	struct owned_timer *owned = NEW(struct owned_timer);

	*owned = (struct owned_timer){timers, current->sim->called, fire, ctx};
	timers = owned;
	real_timer_init(timer, clock, fire_owned, owned);
}

void wraps_open(struct world *world)
{
	current = world;
}

void wraps_close(void)
{
	while (timers) {
		struct owned_timer *next = timers->next;

		free(timers);
		timers = next;
	}
	current = NULL;
}
