#include "mapping-server/publish/changes.h"

struct mark {
	struct owed_prefix owed;
	bool changed, within; /* by changes_mark(), and by changes_mark_within() */
};

void changes_init(struct changes *changes, const struct view *view,
                  void (*offer)(struct changes *, const struct prefix *))
{
	*changes = (struct changes){view, offer};
	owed_init(&changes->owed);
}

void changes_forget(struct changes *changes)
{
	owed_clear(&changes->owed);
	changes->turn = TURN_NONE;
}

bool changes_wait(const struct changes *changes)
{
	return changes->turn || !list_empty(&changes->owed.queue);
}

bool changes_mark(struct changes *changes, const struct prefix *eid, size_t max)
{
	struct mark *mark = owed_add(&changes->owed, eid, max, sizeof(*mark));

	if (mark)
		mark->changed = true;
	return mark;
}

void changes_mark_within(struct changes *changes, const struct prefix *eid)
{
	struct mark *mark = owed_add(&changes->owed, eid, SIZE_MAX, sizeof(*mark));

	mark->within = true;
}

/*
 * An orphan was in view only because it lay inside a mapping that has been withdrawn. The ITR may
 * still hold this prefix, if that withdrawal is not finished.
 */
static bool may_be_orphan(const struct changes *changes, const struct prefix *eid)
{
	return tree_parent(&changes->owed.prefixes, eid) ||
	       (changes->turn == TURN_ORPHANS && prefix_covers(&changes->top, eid));
}

/* A filter for a /24 inside a mapped /16 is sent as that /24. Queues those inside `eid`. */
static void offer_cuts(struct changes *changes, const struct prefix *eid)
{
	struct tree_walk walk;

	TREE_EACH (const struct tree_node, scope, &changes->view->scopes, eid, walk) {
		const struct mapping *cover = view_cover(changes->view, &walk.at);

		if (!cover || tree_prefix(&cover->node).len <= eid->len)
			changes->offer(changes, &walk.at);
	}
}

void changes_note(struct changes *changes, const struct table_change *change)
{
	const struct view *view = changes->view;

	bool saw = view_sees(view, &change->before), sees = view_sees(view, &change->after);
	bool held = view_holds(view, &change->eid, &change->before);
	bool holds = view_holds(view, &change->eid, &change->after);

	if (held != holds || (holds && change->record_changed) ||
	    (saw && !sees && view->tag_count && may_be_orphan(changes, &change->eid)))
		changes->offer(changes, &change->eid);
	if (saw != sees || (sees && change->record_changed))
		offer_cuts(changes, &change->eid);
}

/* Of nested withdrawals the outer goes first, or the ITR would use it for the inner prefix. */
static struct mark *next_mark(struct changes *changes, bool *withdrawn, struct record *record)
{
	struct mark *mark = LIST_HEAD_OF(&changes->owed.queue, struct mark, owed.link), *outer;
	struct prefix eid = tree_prefix(&mark->owed.node);

	*withdrawn = !view_record(changes->view, &eid, record);
	while (*withdrawn && (outer = tree_parent(&changes->owed.prefixes, &eid))) {
		eid = tree_prefix(&outer->owed.node);
		if (!view_record(changes->view, &eid, record))
			mark = outer;
	}
	return mark;
}

/* Takes one step inside the withdrawn mapping, and marks what has left the view with it. */
static enum view_step mark_orphan(struct changes *changes, struct record *record)
{
	enum view_step step =
	        view_next_inside(changes->view, &changes->top, &changes->walk, record);

	if (step == VIEW_END)
		changes->turn = TURN_NONE;
	else if (step == VIEW_RECORD && !view_record(changes->view, &changes->walk.at, record))
		changes->offer(changes, &changes->walk.at);
	return VIEW_SKIP;
}

static enum view_step descend(struct changes *changes, struct record *record)
{
	enum view_step step =
	        view_next_inside(changes->view, &changes->top, &changes->walk, record);

	/* If `top` has left the view meanwhile, so has this record, which is withdrawn later. */
	if (step == VIEW_RECORD && !view_record(changes->view, &changes->walk.at, record))
		return VIEW_SKIP;
	if (step == VIEW_RECORD)
		owed_remove(&changes->owed, tree_find(&changes->owed.prefixes, &record->eid));
	if (step != VIEW_END)
		return step;
	changes->turn = TURN_NONE;
	return view_record(changes->view, &changes->top, record) ? VIEW_RECORD : VIEW_SKIP;
}

static enum view_step begin_turn(struct changes *changes, struct record *record)
{
	bool withdrawn;
	struct mark *mark = next_mark(changes, &withdrawn, record);
	bool within = mark->within;

	withdrawn &= mark->changed;
	changes->top = tree_prefix(&mark->owed.node);
	changes->walk.started = false;
	changes->turn = withdrawn && !within ? TURN_ORPHANS : TURN_INSIDE;
	owed_remove(&changes->owed, &mark->owed);
	if (!withdrawn)
		return VIEW_SKIP;
	if (!within && tree_match(&changes->view->scopes, &changes->top))
		changes->turn = TURN_NONE;
	*record = (struct record){.eid = changes->top};
	return VIEW_RECORD;
}

enum view_step changes_next(struct changes *changes, struct record *record)
{
	if (changes->turn == TURN_INSIDE)
		return descend(changes, record);
	if (changes->turn == TURN_ORPHANS)
		return mark_orphan(changes, record);
	return list_empty(&changes->owed.queue) ? VIEW_END : begin_turn(changes, record);
}
