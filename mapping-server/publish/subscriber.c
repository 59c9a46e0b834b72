#include "mapping-server/publish/subscriber.h"

uint64_t subscriber_hash(const struct site *site, uint32_t itr_id)
{
	return hash_u64(hash_u64(map_seed(), (uintptr_t)site), itr_id);
}

struct subscriber *subscriber_find(const struct publisher *publisher, const struct site *site,
                                   uint32_t itr_id)
{
	MAP_EACH (struct subscriber, subscriber, &publisher->subscriber_ids,
	          subscriber_hash(site, itr_id), node) {
		if (subscriber->site == site && subscriber->itr_id == itr_id)
			return subscriber;
	}
	return NULL;
}

static void remove_at(struct subscriber *subscriber, size_t index)
{
	size_t last = --subscriber->count;

	subscriber->site->filters--;
	subscriber->filters[index] = subscriber->filters[last];
	subscriber->expiries[index] = subscriber->expiries[last];
}

void subscriber_remove_all(struct subscriber *subscriber)
{
	subscriber->site->filters -= subscriber->count;
	subscriber->count = 0;
}

void subscriber_remove_expired(struct subscriber *subscriber)
{
	for (size_t i = subscriber->count; i-- > 0;)
		if (subscriber->expiries[i] <= env_now(subscriber->publisher->env))
			remove_at(subscriber, i);
}

void subscriber_remove(struct subscriber *subscriber, const struct filter *filter)
{
	for (size_t i = subscriber->count; i-- > 0;)
		if (filter_equal(&subscriber->filters[i], filter))
			remove_at(subscriber, i);
}

const struct filter *subscriber_add(struct subscriber *subscriber, const struct filter *filter,
                                    usec until)
{
	const struct subscription_conf *conf = &subscriber->publisher->env->conf->subscription;
	size_t before = subscriber->count;

	for (size_t i = 0; i < subscriber->count; i++) {
		if (filter_covers(&subscriber->filters[i], filter) &&
		    !filter_equal(&subscriber->filters[i], filter)) {
			subscriber->expiries[i] = MAX(subscriber->expiries[i], until);
			return &subscriber->filters[i];
		}
	}
	for (size_t i = subscriber->count; i-- > 0;)
		if (filter_covers(filter, &subscriber->filters[i]))
			remove_at(subscriber, i);
	if (subscriber->count == before &&
	    (before >= conf->max_filters || subscriber->site->filters >= conf->max_site_filters))
		return NULL;
	size_t at = subscriber->count++;

	subscriber->site->filters++;
	subscriber->filters = must_resize(subscriber->filters, at + 1, sizeof(*filter));
	subscriber->expiries = must_resize(subscriber->expiries, at + 1, sizeof(usec));
	subscriber->filters[at] = *filter;
	subscriber->expiries[at] = until;
	return filter;
}

uint32_t subscriber_seconds_left(const struct subscriber *subscriber)
{
	usec left = subscriber->expiry.due - env_now(subscriber->publisher->env);

	return subscriber->count ? (uint32_t)(MAX(left, 0) / SECOND) : 0;
}
