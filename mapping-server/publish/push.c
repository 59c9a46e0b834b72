#include "mapping-server/publish/push.h"

/* A subscriber that gets the all-clear retrieves everything, so only 200 a second get it. */
#define ALL_CLEAR_GAP (5 * MSEC)

void push_cancel(struct push *push)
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

/* Just after a start, a record may still lack the locators of a site's other routers. */
void push_wake(struct subscriber *subscriber)
{
	if (has_work(&subscriber->push) && !view_is_held(&subscriber->view))
		work_wake(&subscriber->publisher->work, &subscriber->push.job);
}

void push_resync(struct subscriber *subscriber)
{
	if (!push_is_wanted(subscriber))
		return;
	subscriber->publisher->env->counters.push_resyncs++;
	push_cancel(&subscriber->push);
	subscriber->push.resync = true;
	push_wake(subscriber);
}

void push_prefix(struct subscriber *subscriber, const struct prefix *eid)
{
	if (!push_is_wanted(subscriber))
		return;
	if (changes_mark(&subscriber->push.changes, eid,
	                 subscriber->publisher->env->conf->subscription.queue))
		push_wake(subscriber);
	else
		push_resync(subscriber);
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

bool push_says_partial(struct subscriber *subscriber)
{
	subscriber->push.partial |= view_is_partial(&subscriber->view);
	return subscriber->push.partial;
}

void push_owe_all_clear(struct subscriber *subscriber)
{
	subscriber->push.partial = true;
	push_plan_all_clear(subscriber);
}

void push_plan_all_clear(struct subscriber *subscriber)
{
	struct publisher *publisher = subscriber->publisher;
	usec now = env_now(publisher->env);

	if (!subscriber->push.partial || timer_running(&subscriber->push.all_clear) ||
	    view_is_partial(&subscriber->view))
		return;
	publisher->all_clear_at = MAX(publisher->all_clear_at + ALL_CLEAR_GAP, now);
	timer_start(&subscriber->push.all_clear, publisher->all_clear_at - now);
}
