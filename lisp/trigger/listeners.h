/*
 * The listeners, as their statuses show them to all threads. An "ask" is a trigger with a token,
 * known here by the time when it was sent. A set of listeners has a bit for each.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "wire/trigger.h"

#define AUDIENCE_MAX 32
#define AUDIENCE_MISSES 3 /* a listener is dead after so many unanswered asks */
#define AUDIENCE_ASK_EVERY SECOND
/* A restart just after an ask goes unseen for this long, which must stay under 2 s. */
#define AUDIENCE_TRUST (1600 * MSEC)
/* How long a repeat is kept back while nobody vouches for having the first. */
#define AUDIENCE_BLIND_REPEAT SECOND

struct audience {
	/* Read without the lock. */
	_Atomic usec asked_at;    /* the last ask for signs of life */
	_Atomic usec answered_at; /* the last ask that anyone answered */
	_Atomic usec valid_from;  /* some listener lacks what was sent before this */
	_Atomic uint32_t live;
	_Atomic uint32_t first_misses; /* asks gone unanswered before any listener was known */

	pthread_mutex_t lock;
	size_t count;
	struct member {
		uint32_t id, epoch, misses;
		usec answered_at;
	} members[AUDIENCE_MAX];
};

/* `audience` is zeroed. */
void audience_init(struct audience *audience);
void audience_destroy(struct audience *audience);

static inline bool audience_ask_due(const struct audience *audience, usec now)
{
	return now - atomic_load_explicit(&audience->asked_at, memory_order_relaxed) >=
	       AUDIENCE_ASK_EVERY;
}

/* How long a repeat may be kept back at this moment. */
static inline usec audience_patience(const struct audience *audience, usec now)
{
	usec answered_at = atomic_load_explicit(&audience->answered_at, memory_order_acquire);
	usec valid_from = atomic_load_explicit(&audience->valid_from, memory_order_relaxed);
	usec patience = now - answered_at < AUDIENCE_TRUST ? TRIGGER_REPEAT : AUDIENCE_BLIND_REPEAT;

	return MIN(patience, (now / MSEC - valid_from / MSEC + 1) * MSEC);
}

/* True for the one thread that is to ask for signs of life now. */
bool audience_take_ask(struct audience *audience, usec now);
/* The time to note for what is sent now. Even on a coarse clock, it orders that against asks. */
usec audience_stamp(const struct audience *audience, usec now);
/* Whether anyone may be there to wait for. At the start, the answer is yes. */
bool audience_expected(const struct audience *audience);
/*
 * Takes a status for an ask that those in `heard` have answered already. Returns its listener's
 * bit, or 0 if there is no room for another listener.
 */
uint32_t audience_hear(struct audience *audience, const struct trigger_status *status,
                       usec asked_at, uint32_t heard);
/* The wait for an ask's statuses is over, and only those in `heard` sent one. */
void audience_conclude(struct audience *audience, usec asked_at, uint32_t heard);
