#include "mapping-server/publish/push.h"

#include "mapping-server/publish/bulk_connection.h"
#include "mapping-server/publish/subscriber.h"

static void forget_work(struct push *push)
{
	changes_forget(&push->changes);
	push->retrieving = false;
}

static bool has_work(const struct push *push)
{
	return push->resync || push->retrieving || changes_wait(&push->changes);
}

bool push_is_wanted(const struct subscriber *subscriber)
{
	return !subscriber->push.resync && (subscriber->push.standing || subscriber->unsolicited);
}

void push_wake(struct subscriber *subscriber)
{
	if (has_work(&subscriber->push))
		work_wake(&subscriber->publisher->work, &subscriber->push.job);
}

void push_resync(struct subscriber *subscriber)
{
	if (!push_is_wanted(subscriber))
		return;
	subscriber->publisher->env->counters.push_resyncs++;
	forget_work(&subscriber->push);
	subscriber->push.resync = true;
	push_wake(subscriber);
}

void push_prefix(struct subscriber *subscriber, const struct prefix *eid)
{
	struct push *push = &subscriber->push;

	if (!push_is_wanted(subscriber) || tree_find(&push->changes.marked, eid))
		return;
	if (push->changes.marked.count >= subscriber->publisher->env->conf->subscription.queue) {
		push_resync(subscriber);
		return;
	}
	changes_mark(&push->changes, eid);
	push_wake(subscriber);
}

void push_everything(struct subscriber *subscriber)
{
	subscriber->push.retrieving = true;
	subscriber->push.cursor = (struct view_cursor){0};
	push_wake(subscriber);
}

void push_change(struct subscriber *subscriber, const struct table_change *change)
{
	if (push_is_wanted(subscriber))
		changes_note(&subscriber->push.changes, change);
}

enum view_step push_next(struct subscriber *subscriber, struct record *record)
{
	struct push *push = &subscriber->push;

	if (changes_wait(&push->changes))
		return changes_next(&push->changes, record);
	enum view_step step =
	        push->retrieving ? view_next(&subscriber->view, &push->cursor, record) : VIEW_END;

	push->retrieving = step != VIEW_END;
	return step;
}

static void offer(struct changes *changes, const struct prefix *eid)
{
	push_prefix(CONTAINER_OF(changes, struct subscriber, push.changes), eid);
}

static void paced(void *ctx)
{
	push_wake(ctx);
}

void push_init(struct subscriber *subscriber)
{
	subscriber->push.job.run = push_run;
	changes_init(&subscriber->push.changes, &subscriber->view, offer);
	timer_init(&subscriber->push.pace, subscriber->publisher->env->net->clock, paced,
	           subscriber);
	timer_init(&subscriber->push.tail, subscriber->push.pace.clock, push_send_tail, subscriber);
	timer_init(&subscriber->push.all_clear, subscriber->push.pace.clock, push_send_all_clear,
	           subscriber);
}

void push_stop(struct subscriber *subscriber)
{
	struct push *push = &subscriber->push;

	forget_work(push);
	push->resync = false;
	if (push->standing)
		connection_end(push->standing);
	job_cancel(&push->job);
	timer_stop(&push->pace);
	timer_stop(&push->tail);
	timer_stop(&push->all_clear);
	push->partial = false;
}
