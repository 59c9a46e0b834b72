#include "mapping-server/publish/work.h"

static void run_slice(void *ctx)
{
	struct work *work = ctx;

	for (size_t steps = 0; steps < WORK_SLICE && !list_empty(&work->ready); steps++) {
		struct job *job = LIST_HEAD_OF(&work->ready, struct job, link);

		job_cancel(job);
		steps += job->run(job);
	}
	if (!list_empty(&work->ready))
		timer_hasten(&work->timer, 0);
}

void work_init(struct work *work, struct clock *clock)
{
	list_init(&work->ready);
	timer_init(&work->timer, clock, run_slice, work);
}

void work_wake(struct work *work, struct job *job)
{
	if (!list_linked(&job->link))
		list_append(&work->ready, &job->link);
	if (!timer_running(&work->timer))
		timer_start(&work->timer, 0);
}
