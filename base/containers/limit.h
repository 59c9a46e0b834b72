/* Rate limits in fixed memory. Zeroed structs are ready to use. */
#pragma once

#include "base/util.h"

/* A token bucket, kept as the time when it will be full again. */
struct bucket {
	int64_t full_at; /* nanoseconds, for rates near a million a second */
};

/* Allows `burst` events at once, and `count` in each `period` after that. */
bool bucket_take_every(struct bucket *bucket, usec now, uint32_t count, usec period,
                       uint32_t burst);

/* Allows `rate` events a second, and as many at once. */
static inline bool bucket_take(struct bucket *bucket, usec now, uint32_t rate)
{
	return bucket_take_every(bucket, now, rate, SECOND, rate);
}

/* Undoes one bucket_take(). A full bucket stays as it is. */
static inline void bucket_give_back(struct bucket *bucket, uint32_t rate)
{
	bucket->full_at -= SECOND * 1000 / rate;
}

/* A bucket for each key. Keys that collide share one, so no key gets more than its rate. */
struct buckets {
	struct bucket at[HASHED(4096)];
};

static inline bool buckets_take(struct buckets *buckets, uint64_t hash, usec now, uint32_t rate)
{
	return bucket_take(&buckets->at[hash % ARRAY_LEN(buckets->at)], now, rate);
}

/* Lets each key act once in a span. When full, it forgets the key whose wait ends soonest. */
struct recent {
	struct recent_slot {
		uint64_t hash;
		usec until;
	} sets[HASHED(4096)][4];
};

/* How long the key has still to wait; 0 if it need not. */
usec recent_wait(const struct recent *recent, uint64_t hash, usec now);
void recent_mark(struct recent *recent, uint64_t hash, usec until);
/* True at most once in each span. */
bool recent_take(struct recent *recent, uint64_t hash, usec now, usec span);
