/*
 * What a sender does whether or not there is DNS traffic: it checks who listens, says so, chooses
 * between the default groups, and replays recent answers to a listener that lacks them. The module
 * runs it in a thread of its own, and the tap from a timer.
 */
#pragma once

#include "lisp/trigger/roster.h"
#include "lisp/trigger/sender.h"

#define WATCH_CHECK_EVERY (500 * MSEC)
#define WATCH_REPLAY_RATE 4000 /* addresses a second, well below a listener's default rate */

/* NULL without memory. `io` is for the watch alone, and must outlive it. */
struct trigger_watch *trigger_watch_new(struct trigger_senders *senders,
                                        struct trigger_sender_io *io, struct roster_voice voice);
void trigger_watch_free(struct trigger_watch *watch);
/* Does what is due, and returns how soon to call it again. */
usec trigger_watch_run(struct trigger_watch *watch, usec now);
const struct roster *trigger_watch_roster(const struct trigger_watch *watch);
