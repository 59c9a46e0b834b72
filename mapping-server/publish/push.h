/*
 * Keeping a subscriber current. A change only marks its prefix; what to send is decided when its
 * turn comes, so a prefix that changes often is sent once, as it is then.
 */
#pragma once

#include "mapping-server/publish/view.h"

struct connection;
struct subscriber;

struct push {
	struct job job;
	struct timer pace; /* while it runs, nothing is sent over UDP */
	struct link queue;
	struct tree marked; /* what is in the queue */
	bool resync;

	/* The prefix whose turn it is. What lies inside it is sent before it, or withdrawn after.
	 */
	enum {
		TURN_NONE,
		TURN_INSIDE,
		TURN_ORPHANS
	} turn;
	struct prefix top;
	struct tree_walk walk;

	bool retrieving; /* for the I bit */
	struct view_cursor cursor;

	struct connection *standing;
	uint64_t counter; /* of the last push over UDP */
};

void push_init(struct subscriber *subscriber);
/* Drops what waits, and closes the standing connection. */
void push_stop(struct subscriber *subscriber);
/* There may be room on the standing connection again, or it has come or gone. */
void push_wake(struct subscriber *subscriber);

void push_change(struct subscriber *subscriber, const struct table_change *change);
void push_prefix(struct subscriber *subscriber, const struct prefix *eid);
void push_everything(struct subscriber *subscriber);
/* Makes the ITR retrieve everything again, because we cannot tell it what has changed. */
void push_resync(struct subscriber *subscriber);

/* Between push.c, which knows what to send, and push_send.c, which knows how. */
bool push_is_wanted(const struct subscriber *subscriber);
enum view_step push_next(struct subscriber *subscriber, struct record *record);
size_t push_run(struct job *job);
