/* The event loop of one program: libevent, with our clock's timers on it. */
#pragma once

#include "base/daemon/clock.h"

struct event;
struct event_base;

struct loop {
	struct event_base *base;
	struct clock clock;
	struct event *timers; /* private */
	bool stopped;
};

/* Also ignores SIGPIPE. */
struct loop *loop_new(void);
void loop_free(struct loop *loop);
/* Runs until loop_stop(), which may come first. It may be run again afterwards. */
void loop_run(struct loop *loop);
void loop_stop(struct loop *loop);

/* Calls back while the descriptor is readable, or for each signal. */
struct watch *watch_fd(struct loop *loop, int fd, void (*ready)(void *ctx), void *ctx);
struct watch *watch_signal(struct loop *loop, int signal, void (*caught)(void *ctx), void *ctx);
/* Leaves the descriptor open. Safe on NULL, and within its own callback. */
void watch_free(struct watch *watch);
