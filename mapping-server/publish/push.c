#include "mapping-server/publish/push.h"

#include <stdlib.h>

#include "mapping-server/publish/bulk_connection.h"
#include "mapping-server/publish/subscriber.h"

struct mark {
	struct tree_node node;
	struct link link;
};

static void unmark(struct push *push, struct mark *mark)
{
	if (!mark)
		return;
	list_remove(&mark->link);
	tree_remove(&push->marked, &mark->node);
	free(mark);
}

static void forget_work(struct push *push)
{
	LIST_EACH (struct mark, mark, &push->queue, link)
		unmark(push, mark);
	push->turn = TURN_NONE;
	push->retrieving = false;
}

static bool has_work(const struct push *push)
{
	return push->resync || push->turn || push->retrieving || !list_empty(&push->queue);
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

	if (!push_is_wanted(subscriber) || tree_find(&push->marked, eid))
		return;
	if (push->marked.count >= subscriber->publisher->env->conf->subscription.queue) {
		push_resync(subscriber);
		return;
	}
	struct mark *mark = NEW(struct mark);

	tree_insert(&push->marked, &mark->node, eid);
	list_append(&push->queue, &mark->link);
	push_wake(subscriber);
}

void push_everything(struct subscriber *subscriber)
{
	subscriber->push.retrieving = true;
	subscriber->push.cursor = (struct view_cursor){0};
	push_wake(subscriber);
}

/* The ITR may still hold it: it lies inside a mapping whose withdrawal is not finished. */
static bool may_be_orphan(const struct push *push, const struct prefix *eid)
{
	return tree_parent(&push->marked, eid) ||
	       (push->turn == TURN_ORPHANS && prefix_covers(&push->top, eid));
}

/* A filter for a /24 inside a mapped /16 is sent as that /24. Queues those inside `eid`. */
static void push_cuts(struct subscriber *subscriber, const struct prefix *eid)
{
	struct tree_walk walk;

	TREE_EACH (const struct tree_node, scope, &subscriber->view.scopes, eid, walk) {
		const struct mapping *cover = view_cover(&subscriber->view, &walk.at);

		if (!cover || tree_prefix(&cover->node).len <= eid->len)
			push_prefix(subscriber, &walk.at);
	}
}

void push_change(struct subscriber *subscriber, const struct table_change *change)
{
	const struct view *view = &subscriber->view;

	if (!push_is_wanted(subscriber))
		return;
	bool saw = view_sees(view, &change->before), sees = view_sees(view, &change->after);
	bool held = view_holds(view, &change->eid, &change->before);
	bool holds = view_holds(view, &change->eid, &change->after);

	if (held != holds || (holds && change->record_changed) ||
	    (saw && !sees && view->tag_count && may_be_orphan(&subscriber->push, &change->eid)))
		push_prefix(subscriber, &change->eid);
	if (saw != sees || (sees && change->record_changed))
		push_cuts(subscriber, &change->eid);
}

/* Of nested withdrawals the outer goes first, or the ITR would use it for the inner prefix. */
static struct mark *next_mark(struct subscriber *subscriber, bool *withdrawn, struct record *record)
{
	struct push *push = &subscriber->push;
	struct mark *mark = LIST_HEAD_OF(&push->queue, struct mark, link), *outer;
	struct prefix eid = tree_prefix(&mark->node);

	*withdrawn = !view_record(&subscriber->view, &eid, record);
	while (*withdrawn && (outer = tree_parent(&push->marked, &eid))) {
		eid = tree_prefix(&outer->node);
		if (!view_record(&subscriber->view, &eid, record))
			mark = outer;
	}
	return mark;
}

/* What was in view only for lying inside the withdrawn mapping leaves too. */
static enum view_step mark_orphan(struct subscriber *subscriber, struct record *record)
{
	struct push *push = &subscriber->push;
	enum view_step step = view_next_inside(&subscriber->view, &push->top, &push->walk, record);

	if (step == VIEW_END)
		push->turn = TURN_NONE;
	else if (step == VIEW_RECORD && !view_record(&subscriber->view, &push->walk.at, record))
		push_prefix(subscriber, &push->walk.at);
	return VIEW_SKIP;
}

static enum view_step descend(struct subscriber *subscriber, struct record *record)
{
	struct push *push = &subscriber->push;
	enum view_step step = view_next_inside(&subscriber->view, &push->top, &push->walk, record);

	/* If `top` has left the view meanwhile, so has this record, which is withdrawn later. */
	if (step == VIEW_RECORD && !view_record(&subscriber->view, &push->walk.at, record))
		return VIEW_SKIP;
	if (step == VIEW_RECORD)
		unmark(push, tree_find(&push->marked, &record->eid));
	if (step != VIEW_END)
		return step;
	push->turn = TURN_NONE;
	return view_record(&subscriber->view, &push->top, record) ? VIEW_RECORD : VIEW_SKIP;
}

static enum view_step begin_turn(struct subscriber *subscriber, struct record *record)
{
	struct push *push = &subscriber->push;
	bool withdrawn;
	struct mark *mark = next_mark(subscriber, &withdrawn, record);

	push->top = tree_prefix(&mark->node);
	push->walk.started = false;
	push->turn = withdrawn ? TURN_ORPHANS : TURN_INSIDE;
	unmark(push, mark);
	if (!withdrawn)
		return VIEW_SKIP;
	if (tree_match(&subscriber->view.scopes, &push->top))
		push->turn = TURN_NONE;
	*record = (struct record){.eid = push->top};
	return VIEW_RECORD;
}

enum view_step push_next(struct subscriber *subscriber, struct record *record)
{
	struct push *push = &subscriber->push;

	if (push->turn == TURN_INSIDE)
		return descend(subscriber, record);
	if (push->turn == TURN_ORPHANS)
		return mark_orphan(subscriber, record);
	if (!list_empty(&push->queue))
		return begin_turn(subscriber, record);
	enum view_step step =
	        push->retrieving ? view_next(&subscriber->view, &push->cursor, record) : VIEW_END;

	push->retrieving = step != VIEW_END;
	return step;
}

static void paced(void *ctx)
{
	push_wake(ctx);
}

void push_init(struct subscriber *subscriber)
{
	subscriber->push.job.run = push_run;
	list_init(&subscriber->push.queue);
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
