/*
 * When each trigger was last sent. All threads share the table without a lock: an entry is one
 * word, and the worst that a race can do is to let a trigger go out twice.
 */
#pragma once

#include <stdatomic.h>

#include "wire/trigger.h"

#define REPEATS_WAYS 8 /* one cache line */
#define REPEATS_SETS 32768
#define REPEATS_FRONT_SETS 2048
#define REPEATS_HOT ((uint64_t)1 << 31) /* set in a key that cache hits look for */

/*
 * Zeroed, it is empty. An entry is the top half of a key, then milliseconds modulo 2^32. Waiting
 * for memory is most of what a repeat costs, so the keys that cache hits look for go into `front`
 * while it has room. That is small enough to stay in the processor's cache.
 */
struct repeats {
	_Atomic uint64_t front[REPEATS_FRONT_SETS][REPEATS_WAYS];
	_Atomic uint64_t sets[REPEATS_SETS][REPEATS_WAYS];
};

static inline uint64_t repeats_tag(uint64_t key)
{
	return key >> 32 | 1;
}

/* Another thread's clock may be a little ahead of `now`; far ahead means that the count wrapped. */
static inline usec repeats_entry_age(uint64_t entry, usec now)
{
	usec age = (int32_t)((uint32_t)(now / MSEC) - (uint32_t)entry) * MSEC;

	return entry && age > -SECOND ? age : INT64_MAX;
}

/* The key's entry, or 0. It reads every way, as the processor could not predict where to stop. */
static inline uint64_t repeats_find(const _Atomic uint64_t *set, uint64_t key)
{
	uint64_t found = 0;

#pragma GCC unroll 8
	for (size_t i = 0; i < REPEATS_WAYS; i++) {
		uint64_t entry = atomic_load_explicit(&set[i], memory_order_relaxed);

		found = entry >> 32 == repeats_tag(key) ? entry : found;
	}
	return found;
}

/* How long ago the key was marked, in whole milliseconds; INT64_MAX if it is not known. */
static inline usec repeats_age(const struct repeats *repeats, uint64_t key, usec now)
{
	uint64_t entry =
	        key & REPEATS_HOT ? repeats_find(repeats->front[key % REPEATS_FRONT_SETS], key) : 0;

	if (!entry)
		entry = repeats_find(repeats->sets[key % REPEATS_SETS], key);
	return repeats_entry_age(entry, now);
}

/* The key's own place in the set, or else the oldest entry if that is `min_age` old, or NULL. */
static inline _Atomic uint64_t *repeats_place(_Atomic uint64_t *set, uint64_t key, usec min_age,
                                              usec now)
{
	_Atomic uint64_t *place = NULL;

	for (size_t i = 0; i < REPEATS_WAYS; i++) {
		uint64_t entry = atomic_load_explicit(&set[i], memory_order_relaxed);
		usec age = repeats_entry_age(entry, now);

		if (entry >> 32 == repeats_tag(key))
			return &set[i];
		if (age >= min_age) {
			min_age = age;
			place = &set[i];
		}
	}
	return place;
}

/* Notes that the key was sent at `when`. If there is no room, an oldest entry of `sets` goes. */
static inline void repeats_mark(struct repeats *repeats, uint64_t key, usec when, usec now)
{
	_Atomic uint64_t *place = NULL;

	if (key & REPEATS_HOT)
		place = repeats_place(repeats->front[key % REPEATS_FRONT_SETS], key, TRIGGER_REPEAT,
		                      now);
	if (!place)
		place = repeats_place(repeats->sets[key % REPEATS_SETS], key, INT64_MIN, now);
	atomic_store_explicit(place, repeats_tag(key) << 32 | (uint32_t)(when / MSEC),
	                      memory_order_relaxed);
}
