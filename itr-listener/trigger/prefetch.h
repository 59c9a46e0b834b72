/* When a trigger is worth a look-up. */
#pragma once

#include "itr-listener/env.h"
#include "wire/trigger.h"

/* Whether the triggers' `rate` allows one more now. */
static inline bool prefetch_allowed(const struct itr_env *env, struct bucket *bucket)
{
	uint32_t rate = env->conf->triggers.rate;
	/* A fifth of a second's worth at once, but room for one large answer. */
	uint32_t burst = MIN(rate, MAX(rate / 5, 1000));

	return bucket_take_every(bucket, env_now(env), rate, SECOND, burst);
}

/* The entry will outlast the time for which a resolver may suppress a repeated trigger. */
static inline bool prefetch_is_fresh(const struct cache *cache, const struct cache_entry *entry)
{
	if (cache_is_provisional(entry))
		return cache_age(cache, entry) <= 1;
	return cache_remaining(cache, entry) * SECOND > TRIGGER_REPEAT + 5 * SECOND;
}
