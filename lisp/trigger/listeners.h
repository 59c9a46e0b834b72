/*
 * Which listeners are alive, which of them a hold waits for, and since when they have had every
 * trigger. All threads share this. A status request is a datagram with a token, known here by the
 * time when it was sent. A check is the one that watch.h sends to see who is alive. A set of
 * listeners has a bit for each.
 */
#pragma once

#include <pthread.h>
#include <stdatomic.h>

#include "wire/trigger.h"

#define LISTENERS_MAX 32
#define LISTENER_MISSES 3   /* a listener is dead after so many unanswered requests in a row */
#define LISTENER_OVERRUNS 3 /* no hold waits for it after so many in a row have run out */
/* How long a status proves a listener alive. */
#define LISTENERS_TRUST (1600 * MSEC)
/* How long a repeat is kept back while no listener is known to be alive. */
#define REPEAT_UNCONFIRMED SECOND
/* So many of those repeats a second. The others wait for TRIGGER_REPEAT, as with a listener. */
#define REPEATS_UNCONFIRMED_RATE 50

/* Zeroed at first, with its lock initialized. Nobody makes a system call while it has the lock. */
struct listeners {
	/* Read without the lock. */
	_Atomic usec checked_at;
	_Atomic usec answered_at; /* the last request that anyone answered */
	_Atomic usec valid_from;  /* some listener lacks what was sent before this */
	_Atomic uint32_t live;
	_Atomic uint32_t slow;         /* those that have let too many holds run out */
	_Atomic uint32_t uncounting;   /* those whose statuses do not say what they have fetched */
	_Atomic uint32_t first_misses; /* requests gone unanswered before any listener was known */
	_Atomic bool replay_due;       /* a listener is new, is back, or has a new epoch */

	pthread_mutex_t lock;
	size_t count;
	struct member {
		uint32_t id, epoch, misses, overruns;
		uint16_t fetched, fetched_at_overrun;
		usec answered_at;
		usec judged_from; /* an earlier hold says nothing about it as it is now */
	} members[LISTENERS_MAX];
};

/* Whether some listener has answered lately. */
static inline bool listeners_confirmed(const struct listeners *listeners, usec now)
{
	return now - atomic_load_explicit(&listeners->answered_at, memory_order_acquire) <
	       LISTENERS_TRUST;
}

/* How long a repeat may be kept back at this moment, at most. */
static inline usec listeners_repeat_wait(const struct listeners *listeners, usec now)
{
	usec valid_from = atomic_load_explicit(&listeners->valid_from, memory_order_relaxed);

	/* What was sent before valid_from is not kept back: a listener has started since. */
	return MIN(TRIGGER_REPEAT, (now / MSEC - valid_from / MSEC + 1) * MSEC);
}

/* Those that a hold waits for. */
static inline uint32_t listeners_awaited(const struct listeners *listeners)
{
	return listeners->live & ~listeners->slow;
}

/* The time to note for what is sent now: after the last check, even in the same clock tick. */
usec listeners_stamp(const struct listeners *listeners, usec now);
/* True at the start, until a listener has answered or several requests have gone unanswered. */
bool listeners_undiscovered(const struct listeners *listeners);
/*
 * Takes a status for a request that those in `heard` have answered already. Returns its listener's
 * bit, or 0 if there is no room for another listener.
 */
uint32_t listeners_hear(struct listeners *listeners, const struct trigger_status *status,
                        usec requested_at, uint32_t heard);
/* The wait for a request's statuses is over, and only those in `heard` sent one. */
void listeners_conclude(struct listeners *listeners, usec requested_at, uint32_t heard);
/* A hold is over. Those in `timely` were ready, and those in `late` have let it run out. */
void listeners_judge(struct listeners *listeners, usec requested_at, uint32_t timely,
                     uint32_t late);
