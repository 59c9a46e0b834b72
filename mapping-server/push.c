#include "mapping-server/push.h"

#include <stdlib.h>

#include "mapping-server/connection.h"
#include "mapping-server/subscriber.h"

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
	push->descending = push->retrieving = false;
}

static bool has_work(const struct push *push)
{
	return push->resync || push->descending || push->retrieving || !list_empty(&push->queue);
}

bool push_is_wanted(const struct subscriber *subscriber)
{
	return !subscriber->push.resync && (subscriber->push.standing || subscriber->unsolicited);
}

void push_wake(struct subscriber *subscriber)
{
	if (has_work(&subscriber->push))
		work_wake(&subscriber->server->work, &subscriber->push.job);
}

void push_resync(struct subscriber *subscriber)
{
	if (!push_is_wanted(subscriber))
		return;
	subscriber->server->counters.push_resyncs++;
	forget_work(&subscriber->push);
	subscriber->push.resync = true;
	push_wake(subscriber);
}

void push_prefix(struct subscriber *subscriber, const struct prefix *eid)
{
	struct push *push = &subscriber->push;

	if (!push_is_wanted(subscriber) || tree_find(&push->marked, eid))
		return;
	if (push->marked.count >= subscriber->server->conf->subscription.queue) {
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

/* What was in view only for lying inside it leaves too: and is withdrawn after it. */
static void push_orphans(struct subscriber *subscriber, const struct prefix *eid)
{
	const struct table *table = &subscriber->server->table;
	struct tree_walk walk;

	TREE_EACH (const struct mapping, mapping, &table->tree, eid, walk) {
		struct mapping_state state = table_state(table, mapping);

		if (subscriber->push.resync)
			return;
		if (view_sees(&subscriber->view, &state) &&
		    !view_holds(&subscriber->view, &walk.at, &state))
			push_prefix(subscriber, &walk.at);
	}
}

/* The scopes that show the mapping at `eid` cut down, or did. */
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

	if (held != holds || (holds && change->record_changed))
		push_prefix(subscriber, &change->eid);
	if (held && !holds && !tree_match(&view->scopes, &change->eid))
		push_orphans(subscriber, &change->eid);
	if (saw != sees || (sees && change->record_changed))
		push_cuts(subscriber, &change->eid);
}

/* A withdrawal never overtakes that of a prefix around it, which would hide what it left. */
static struct mark *next_mark(struct subscriber *subscriber, bool *withdrawn, struct record *record)
{
	struct push *push = &subscriber->push;
	struct mark *mark = LIST_HEAD_OF(&push->queue, struct mark, link), *outer = mark;
	struct prefix eid = tree_prefix(&mark->node);

	*withdrawn = !view_record(&subscriber->view, &eid, record);
	while (*withdrawn && (outer = tree_parent(&push->marked, &eid))) {
		eid = tree_prefix(&outer->node);
		if (!view_record(&subscriber->view, &eid, record))
			mark = outer;
	}
	return mark;
}

static enum view_step withdraw(const struct prefix *eid, struct record *record)
{
	*record = (struct record){.eid = *eid};
	return VIEW_RECORD;
}

static enum view_step descend(struct subscriber *subscriber, struct record *record)
{
	struct push *push = &subscriber->push;
	enum view_step step = view_next_inside(&subscriber->view, &push->top, &push->walk, record);

	/* The top may have left the view meanwhile, and then this one awaits its withdrawal. */
	if (step == VIEW_RECORD && !view_record(&subscriber->view, &push->walk.at, record))
		return VIEW_SKIP;
	if (step == VIEW_RECORD)
		unmark(push, tree_find(&push->marked, &record->eid));
	if (step != VIEW_END)
		return step;
	push->descending = false;
	return view_record(&subscriber->view, &push->top, record) ? VIEW_RECORD : VIEW_SKIP;
}

enum view_step push_next(struct subscriber *subscriber, struct record *record)
{
	struct push *push = &subscriber->push;
	bool withdrawn;

	if (push->descending)
		return descend(subscriber, record);
	if (!list_empty(&push->queue)) {
		struct mark *mark = next_mark(subscriber, &withdrawn, record);

		push->top = tree_prefix(&mark->node);
		push->walk.started = false;
		push->descending = !withdrawn;
		unmark(push, mark);
		return withdrawn ? withdraw(&push->top, record) : VIEW_SKIP;
	}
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
	timer_init(&subscriber->push.pace, subscriber->server->net->clock, paced, subscriber);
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
}
