#include "router/control/senders.h"

struct senders {
	const struct itr_env *env;
	struct client *client;
	struct bucket lookups, rechecks;
	struct buckets by_sender;
	struct recent rechecked;
};

struct senders *senders_new(const struct itr_env *env, struct client *client)
{
	struct senders *senders = NEW(struct senders);

	senders->env = env;
	senders->client = client;
	return senders;
}

/* Priorities and R bits say where to send, not who may. */
static bool lists(const struct locset *set, const struct addr *sender)
{
	for (size_t i = 0; set && i < set->count; i++)
		if (addr_equal(&set->at[i].addr, sender))
			return true;
	return false;
}

static void look_up(struct senders *senders, const struct prefix *source, const struct addr *sender)
{
	usec now = env_now(senders->env);

	if (buckets_take(&senders->by_sender, hash_addr(map_seed(), sender), now,
	                 SENDERS_LOOKUP_RATE_EACH) &&
	    bucket_take(&senders->lookups, now, SENDERS_LOOKUP_RATE))
		client_ask(senders->client, source, NULL, ORIGIN_RETURN_PATH);
}

/* The site may have moved, or have a new address. */
static void recheck(struct senders *senders, const struct prefix *source,
                    const struct cache_entry *entry)
{
	struct prefix eid = tree_prefix(&entry->node);
	uint64_t key = hash_prefix(map_seed(), &eid);
	usec now = env_now(senders->env);

	if (recent_wait(&senders->rechecked, key, now) ||
	    !bucket_take(&senders->rechecks, now, SENDERS_RECHECK_RATE))
		return;
	client_recheck(senders->client, source, entry);
	recent_mark(&senders->rechecked, key, env_now(senders->env) + SECOND);
}

enum sender_state senders_check(struct senders *senders, const struct prefix *source,
                                const struct addr *sender, bool may_ask)
{
	struct cache *cache = client_cache(senders->client);
	struct cache_entry *entry = cache_lookup(cache, source);
	bool cached = entry != NULL;

	if (entry && lists(entry->locators, sender)) {
		cache_touch(cache, entry);
		return SENDER_LISTED;
	}
	if (may_ask && !client_is_asking(senders->client, source)) {
		if (entry)
			recheck(senders, source, entry);
		else
			look_up(senders, source, sender);
	}
	if (client_is_asking(senders->client, source))
		return SENDER_PENDING;
	return cached ? SENDER_STRANGER : SENDER_UNKNOWN;
}
