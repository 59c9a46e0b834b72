#include "lisp/trigger/recent.h"

#include <sched.h>
#include <stdlib.h>

#include "base/containers/hash.h"

#define SETS_TRIED 4

static bool set_take(struct recent_set *set)
{
	return !atomic_exchange_explicit(&set->busy, true, memory_order_acquire);
}

static void set_release(struct recent_set *set)
{
	atomic_store_explicit(&set->busy, false, memory_order_release);
}

static usec worth(const struct recent_address *entry, usec now)
{
	return entry->expires_at > now ? entry->given_at : 0;
}

static void set_put(struct recent_set *set, struct recent_address fresh)
{
	struct recent_address *place = set->ways;

	for (struct recent_address *way = set->ways; way < set->ways + RECENT_WAYS; way++) {
		if (addr_equal(&way->addr, &fresh.addr) && way->place == fresh.place) {
			/* Another name's answer may give the address for longer. */
			fresh.expires_at = MAX(fresh.expires_at, way->expires_at);
			place = way;
			break;
		}
		if (worth(way, fresh.given_at) < worth(place, fresh.given_at))
			place = way;
	}
	*place = fresh;
}

void recent_note(struct recent_table *recent, uint64_t seed, const struct trigger *answer,
                 const struct trigger_client *client, unsigned place, usec now)
{
	for (size_t i = 0; i < answer->addr_count; i++) {
		uint64_t hash = hash_addr(seed + place, &answer->addrs[i]);

		/* If another thread has the set, the next will do: it costs only a duplicate. */
		for (size_t tried = 0; tried < SETS_TRIED; tried++) {
			struct recent_set *set = &recent->sets[(hash + tried) % RECENT_SETS];

			if (!set_take(set))
				continue;
			set_put(set,
			        (struct recent_address){answer->addrs[i], (uint8_t)place, *client,
			                                now, now + answer->ttl * SECOND});
			set_release(set);
			break;
		}
	}
}

static int most_recent_first(const void *left, const void *right)
{
	const struct recent_address *a = left, *b = right;

	return (a->given_at < b->given_at) - (a->given_at > b->given_at);
}

size_t recent_list(struct recent_table *recent, usec time, struct recent_address *list)
{
	size_t count = 0;

	for (struct recent_set *set = recent->sets; set < recent->sets + RECENT_SETS; set++) {
		while (!set_take(set))
			sched_yield();
		for (size_t i = 0; i < RECENT_WAYS; i++)
			if (set->ways[i].expires_at > time)
				list[count++] = set->ways[i];
		set_release(set);
	}
	qsort(list, count, sizeof(*list), most_recent_first);
	return count;
}
