/*
 * When each trigger was last sent. All threads share the table without a lock: an entry is one
 * word, and the worst that a race can do is to let a trigger go out twice.
 */
#pragma once

#include <stdatomic.h>

#include "base/util.h"

#define REPEATS_SETS 65536
#define REPEATS_WAYS 4

/* Zeroed, it is empty. An entry is the top half of a key, then milliseconds modulo 2^32. */
struct repeats {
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

/* How long ago the key was marked, in whole milliseconds; INT64_MAX if it is not known. */
static inline usec repeats_age(const struct repeats *repeats, uint64_t key, usec now)
{
	const _Atomic uint64_t *set = repeats->sets[key % REPEATS_SETS];

	for (size_t i = 0; i < REPEATS_WAYS; i++) {
		uint64_t entry = atomic_load_explicit(&set[i], memory_order_relaxed);

		if (entry >> 32 == repeats_tag(key))
			return repeats_entry_age(entry, now);
	}
	return INT64_MAX;
}

/* Notes that the key was sent at `when`. A full set forgets its oldest. */
static inline void repeats_mark(struct repeats *repeats, uint64_t key, usec when, usec now)
{
	_Atomic uint64_t *set = repeats->sets[key % REPEATS_SETS], *victim = set;
	usec oldest = INT64_MIN;

	for (size_t i = 0; i < REPEATS_WAYS; i++) {
		uint64_t entry = atomic_load_explicit(&set[i], memory_order_relaxed);
		usec age = repeats_entry_age(entry, now);

		if (entry >> 32 == repeats_tag(key)) {
			victim = &set[i];
			break;
		}
		if (age > oldest) {
			oldest = age;
			victim = &set[i];
		}
	}
	atomic_store_explicit(victim, repeats_tag(key) << 32 | (uint32_t)(when / MSEC),
	                      memory_order_relaxed);
}
