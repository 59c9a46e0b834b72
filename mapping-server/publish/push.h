/* What is to be pushed to a subscriber. push_send.h sends it. */
#pragma once

#include "mapping-server/publish/subscriber.h"

/* There may be room on the standing connection again, or it has come or gone. */
void push_wake(struct subscriber *subscriber);
/* The subscriber takes pushes, and is not about to retrieve everything anyway. */
bool push_is_wanted(const struct subscriber *subscriber);
enum view_step push_next(struct subscriber *subscriber, struct record *record);
void push_cancel(struct push *push);

void push_change(struct subscriber *subscriber, const struct table_change *change);
void push_prefix(struct subscriber *subscriber, const struct prefix *eid);
void push_everything(struct subscriber *subscriber);
/* Makes the ITR retrieve everything again, because we cannot tell it what has changed. */
void push_resync(struct subscriber *subscriber);

/*
 * Whether a message to the subscriber must say that the table is partial. If so, it is owed an
 * "all-clear": a message that says that the table is complete.
 */
bool push_says_partial(struct subscriber *subscriber);
void push_owe_all_clear(struct subscriber *subscriber);
/* If it is owed one and the table is complete, schedules it after those of other subscribers. */
void push_plan_all_clear(struct subscriber *subscriber);
