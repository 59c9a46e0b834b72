/* Long jobs take turns in short slices, so that a Map-Request never waits behind one. */
#pragma once

#include "base/containers/list.h"
#include "base/daemon/clock.h"

/* A step is about one walk through the table's tree; a message sent counts as WORK_MESSAGE. */
#define WORK_TURN 512
#define WORK_SLICE 2048
#define WORK_MESSAGE 32

struct job {
	struct link link;
	/* Does about WORK_TURN steps and says how many. To go on, it wakes itself. */
	size_t (*run)(struct job *job);
};

struct work {
	struct link ready;
	struct timer timer;
};

void work_init(struct work *work, struct clock *clock);
/* The job runs once, from the clock, after those that were woken before it. */
void work_wake(struct work *work, struct job *job);

static inline void job_cancel(struct job *job)
{
	list_remove(&job->link);
}
