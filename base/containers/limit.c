#include "base/containers/limit.h"

bool bucket_take_every(struct bucket *bucket, usec now, uint32_t count, usec period, uint32_t burst)
{
	if (!count)
		return false;
	int64_t now_ns = now * 1000, cost = period * 1000 / count;
	int64_t full_at = MAX(bucket->full_at, now_ns) + cost;

	if (full_at - now_ns > cost * burst)
		return false;
	bucket->full_at = full_at;
	return true;
}

usec recent_wait(const struct recent *recent, uint64_t hash, usec now)
{
	const struct recent_slot *set = recent->sets[hash % ARRAY_LEN(recent->sets)];

	for (size_t i = 0; i < ARRAY_LEN(recent->sets[0]); i++)
		if (set[i].hash == hash)
			return MAX(set[i].until - now, 0);
	return 0;
}

void recent_mark(struct recent *recent, uint64_t hash, usec until)
{
	struct recent_slot *set = recent->sets[hash % ARRAY_LEN(recent->sets)], *slot = set;

	for (size_t i = 1; i < ARRAY_LEN(recent->sets[0]) && slot->hash != hash; i++)
		if (set[i].hash == hash || set[i].until < slot->until)
			slot = &set[i];
	*slot = (struct recent_slot){hash, until};
}

bool recent_take(struct recent *recent, uint64_t hash, usec now, usec span)
{
	if (recent_wait(recent, hash, now))
		return false;
	recent_mark(recent, hash, now + span);
	return true;
}
