#include "base/daemon/loop.h"

#include <event2/event.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/mem.h"

struct watch {
	struct event *event;
	void (*call)(void *ctx);
	void *ctx;
};

static void *must(void *made)
{
	if (!made) {
		perror("premap: cannot set up the event loop");
		exit(EXIT_RUNTIME);
	}
	return made;
}

static void run_timers(UNUSED evutil_socket_t fd, UNUSED short what, void *ctx)
{
	clock_run(ctx);
}

struct loop *loop_new(void)
{
	struct loop *loop = NEW(struct loop);
	struct event_config *config = must(event_config_new());

	signal(SIGPIPE, SIG_IGN);
	/* The coarse clock, libevent's default, is up to 4 ms off. */
	event_config_set_flag(config, EVENT_BASE_FLAG_PRECISE_TIMER);
	loop->base = must(event_base_new_with_config(config));
	event_config_free(config);
	loop->timers = must(evtimer_new(loop->base, run_timers, &loop->clock));
	return loop;
}

void loop_free(struct loop *loop)
{
	if (!loop)
		return;
	event_free(loop->timers);
	event_base_free(loop->base);
	free(loop);
}

void loop_run(struct loop *loop)
{
	while (!loop->stopped) {
		usec wait = clock_next_due(&loop->clock) - clock_now(&loop->clock);

		wait = MIN(MAX(wait, 0), MINUTE);
		evtimer_add(loop->timers, (&(struct timeval){wait / SECOND, wait % SECOND}));
		if (event_base_loop(loop->base, EVLOOP_ONCE) < 0)
			must(NULL);
	}
	loop->stopped = false;
}

void loop_stop(struct loop *loop)
{
	loop->stopped = true;
	event_base_loopbreak(loop->base);
}

static void watch_call(UNUSED evutil_socket_t fd, UNUSED short what, void *ctx)
{
	const struct watch *watch = ctx;

	watch->call(watch->ctx);
}

static struct watch *watch_new(struct loop *loop, int fd, short what, void (*call)(void *ctx),
                               void *ctx)
{
	struct watch *watch = NEW(struct watch);

	watch->event =
	        must(event_new(loop->base, fd, (short)(what | EV_PERSIST), watch_call, watch));
	watch->call = call;
	watch->ctx = ctx;
	event_add(watch->event, NULL);
	return watch;
}

struct watch *watch_fd(struct loop *loop, int fd, void (*ready)(void *ctx), void *ctx)
{
	return watch_new(loop, fd, EV_READ, ready, ctx);
}

struct watch *watch_signal(struct loop *loop, int signal, void (*caught)(void *ctx), void *ctx)
{
	return watch_new(loop, signal, EV_SIGNAL, caught, ctx);
}

void watch_free(struct watch *watch)
{
	if (watch)
		event_free(watch->event);
	free(watch);
}
