/* Answers that wait in Unbound until the listeners are ready, or until hold-ms. */
#pragma once

#include "resolver-module/unbound/hidden.h"
#include "resolver-module/unbound/origin.h"

#include "lisp/trigger/sockets.h"

/* What each of Unbound's threads has for itself. */
struct thread {
	struct thread *next;
	struct trigger_sender *sender;
	struct trigger_sockets sockets;
	/* Only while answers are held: Unbound frees its event bases before deinit(). */
	struct ub_event *readers[TRIGGER_SOCKETS];
	size_t held;
	uint64_t seed;
	uint32_t hold_ms;
	bool may_hide;
	struct borrower borrower;
	struct origin last_answer;
};

/* The coarse clock never enters the kernel. */
static inline usec coarse_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return 60 * MINUTE + now.tv_sec * SECOND + now.tv_nsec / 1000;
}

/*
 * Stops a query for up to `ms` for the answer's triggers, and then runs it again. NULL if not.
 * `hide` keeps the query's own answer from other clients until the hold ends.
 */
struct held *held_start(struct thread *thread, struct module_qstate *qstate,
                        const struct lookup *answer, uint32_t ms, bool hide);
bool held_waits(const struct held *held);
/* The query is gone. */
void held_cancel(struct held *held);
