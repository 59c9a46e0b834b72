/* Keeping a subscriber of the draft current. */
#pragma once

#include "mapping-server/publish/changes.h"

struct connection;
struct subscriber;

struct push {
	struct job job;
	struct timer pace; /* while it runs, nothing is sent over UDP */
	struct changes changes;
	bool resync;

	bool retrieving; /* the whole view is being pushed, as the I bit asks */
	struct view_cursor cursor;

	struct connection *standing; /* pushes go over this bulk connection; NULL is UDP */
	uint64_t counter;            /* of the last push over UDP */
	struct timer tail;           /* for the empty pushes that follow it */
	unsigned tails_sent;

	bool partial; /* it has been told that the table is, and not yet that this is over */
	struct timer all_clear;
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

/* Whether a message to it must say that the table is partial. If so, it is owed the all-clear. */
bool push_says_partial(struct subscriber *subscriber);
void push_owe_all_clear(struct subscriber *subscriber);
/* If it is owed one and the table is complete, gives it a turn after the others. */
void push_plan_all_clear(struct subscriber *subscriber);

/* Between push.c, which knows what to send, and push_send.c, which knows how. */
bool push_is_wanted(const struct subscriber *subscriber);
enum view_step push_next(struct subscriber *subscriber, struct record *record);
size_t push_run(struct job *job);
void push_send_tail(void *ctx);
void push_send_all_clear(void *ctx);
