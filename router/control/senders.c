#include "router/control/senders.h"

struct senders {
	const struct itr_env *env;
	struct client *client;
	struct bucket lookups;
	struct buckets by_sender;
};

struct senders *senders_new(const struct itr_env *env, struct client *client)
{
	struct senders *senders = NEW(struct senders);

	senders->env = env;
	senders->client = client;
	return senders;
}

static void look_up(struct senders *senders, const struct prefix *source, const struct addr *sender)
{
	usec now = env_now(senders->env);

	if (buckets_take(&senders->by_sender, hash_addr(map_seed(), sender), now,
	                 SENDERS_LOOKUP_RATE_EACH) &&
	    bucket_take(&senders->lookups, now, SENDERS_LOOKUP_RATE))
		client_ask(senders->client, source, NULL, ORIGIN_RETURN_PATH);
}

enum sender_state senders_check(struct senders *senders, const struct prefix *source,
                                const struct addr *sender, bool may_ask)
{
	struct cache *cache = client_cache(senders->client);
	struct cache_entry *entry = cache_lookup(cache, source);
	bool cached = entry != NULL;

	/* Priorities and R bits say where to send, not who may. */
	if (entry && locset_has(entry->locators, sender)) {
		cache_touch(cache, entry);
		return SENDER_LISTED;
	}
	if (may_ask && !client_is_asking(senders->client, source)) {
		if (entry) /* the site may have moved, or have a new address */
			client_doubt(senders->client, source, DOUBT_SENDER, NULL);
		else
			look_up(senders, source, sender);
	}
	if (client_is_asking(senders->client, source))
		return SENDER_PENDING;
	return cached ? SENDER_STRANGER : SENDER_UNKNOWN;
}
