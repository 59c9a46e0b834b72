/* Refuses a sealed trigger that has been seen before, in fixed memory. */
#pragma once

#include "wire/trigger.h"

/* A zeroed one has seen nothing. */
struct replay_guard {
	struct replay_mark {
		uint64_t digest, stamp;
		usec seen; /* by our wall clock */
	} sets[HASHED(8192)][8];
};

/*
 * The mark that is worth least goes first. One that is too old to be taken anyway is worth nothing.
 * Next comes one from before our clock was set back, whose stamp would shut out all new triggers.
 */
static inline uint64_t replay_worth(const struct replay_mark *mark, usec now)
{
	if ((usec)mark->stamp < now - TRIGGER_FRESH || !mark->stamp)
		return 0;
	return mark->seen > now ? 1 : mark->stamp;
}

/*
 * `digest` is part of the seal, and the stamp is within TRIGGER_FRESH of `now`. Each set keeps its
 * newest marks and refuses what is older than all of them. So a flood can make it refuse a late
 * trigger, but never take one twice unless our clock is set back.
 */
static inline bool replay_is_new(struct replay_guard *guard, uint64_t digest, uint64_t stamp,
                                 usec now)
{
	struct replay_mark *set = guard->sets[digest % ARRAY_LEN(guard->sets)], *least = set;

	for (size_t i = 0; i < ARRAY_LEN(guard->sets[0]); i++) {
		if (set[i].digest == digest && set[i].stamp == stamp)
			return false;
		if (replay_worth(&set[i], now) < replay_worth(least, now))
			least = &set[i];
	}
	if (stamp <= replay_worth(least, now))
		return false;
	*least = (struct replay_mark){digest, stamp, now};
	return true;
}
