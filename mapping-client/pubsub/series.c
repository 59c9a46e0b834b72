/* The nonces of subscriptions (RFC 9437, 5): each request starts a series of them. */
#include "mapping-client/pubsub/private.h"

static uint64_t hash_series(uint64_t nonce)
{
	return hash_u64(map_seed(), nonce >> NONCE_COUNT_BITS);
}

struct series *series_find(const struct pubsub *pubsub, uint64_t nonce)
{
	MAP_EACH (struct series, series, &pubsub->by_nonce, hash_series(nonce), node)
		if (series->first >> NONCE_COUNT_BITS == nonce >> NONCE_COUNT_BITS)
			return series;
	return NULL;
}

void series_end(struct series *series)
{
	if (series->subscription)
		map_remove(&series->subscription->pubsub->by_nonce, &series->node);
	series->subscription = NULL;
}

/* In the unsigned form, nothing but the nonce keeps a stranger's Map-Notify out. */
static uint64_t next_nonce(struct pubsub *pubsub)
{
	uint64_t now = (uint64_t)(clock_wall(pubsub->net->clock) / MSEC);

	if (pubsub->is_unsigned)
		return pubsub->net->random(pubsub->net);
	pubsub->last_nonce = MAX(pubsub->last_nonce + (1ULL << NONCE_COUNT_BITS),
	                         NONCE_TOP | now << NONCE_COUNT_BITS);
	return pubsub->last_nonce;
}

uint64_t series_begin(struct pubsub_entry *subscription)
{
	struct pubsub *pubsub = subscription->pubsub;
	struct series *series = &subscription->series[subscription->latest];
	uint64_t nonce = next_nonce(pubsub);

	if (series->subscription && series->next != series->first)
		series = &subscription->series[subscription->latest ^= 1];
	series_end(series);
	*series = (struct series){.subscription = subscription, .first = nonce, .next = nonce};
	map_insert(&pubsub->by_nonce, &series->node, hash_series(nonce));
	return nonce;
}
