/* Refuses a sealed trigger that has been seen before, in fixed memory. */
#pragma once

#include "base/util.h"

/* A zeroed one has seen nothing. */
struct replay_guard {
	struct replay_mark {
		uint64_t digest, stamp;
	} sets[8192][8];
};

/*
 * `digest` is part of the seal. Each set keeps its newest marks and refuses what is older than
 * all of them, so a flood can make it refuse a late trigger but never take one twice.
 */
static inline bool replay_is_new(struct replay_guard *guard, uint64_t digest, uint64_t stamp)
{
	struct replay_mark *set = guard->sets[digest % ARRAY_LEN(guard->sets)], *oldest = set;

	for (size_t i = 0; i < ARRAY_LEN(guard->sets[0]); i++) {
		if (set[i].digest == digest && set[i].stamp == stamp)
			return false;
		if (set[i].stamp < oldest->stamp)
			oldest = &set[i];
	}
	if (stamp <= oldest->stamp)
		return false;
	*oldest = (struct replay_mark){digest, stamp};
	return true;
}
