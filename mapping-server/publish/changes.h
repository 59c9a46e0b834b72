/*
 * Turns changes of the table into the prefixes that a subscriber is owed, and those into records,
 * in an order in which no prefix ever hides a more specific mapping.
 */
#pragma once

#include "mapping-server/owed.h"
#include "mapping-server/publish/view.h"

struct changes {
	const struct view *view;
	/* Asks the owner to call changes_mark(). Without room, it may call changes_forget(). */
	void (*offer)(struct changes *changes, const struct prefix *eid);
	struct owed owed;

	/* Private. */
	enum {
		TURN_NONE,
		TURN_INSIDE, /* sending the more-specifics of `top`, and then `top` itself */
		TURN_ORPHANS /* `top` is withdrawn; queueing what was in view only through it */
	} turn;
	struct prefix top; /* the prefix last taken from the queue */
	struct tree_walk walk;
};

void changes_init(struct changes *changes, const struct view *view,
                  void (*offer)(struct changes *, const struct prefix *));
void changes_forget(struct changes *changes);
bool changes_wait(const struct changes *changes);
/* Offers the prefixes that a change of the table touches. */
void changes_note(struct changes *changes, const struct table_change *change);
/* Owes the subscriber that prefix. False if it is new and `max` are owed already. */
bool changes_mark(struct changes *changes, const struct prefix *eid, size_t max);
/* All that the view has within the prefix is to be sent, and nothing withdrawn. */
void changes_mark_within(struct changes *changes, const struct prefix *eid);
enum view_step changes_next(struct changes *changes, struct record *record);
