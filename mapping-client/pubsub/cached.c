#include "mapping-client/pubsub/cached.h"

#include "mapping-client/doubt.h"
#include "mapping-client/resolvers.h"

static unsigned source_of(const struct resolver *resolver)
{
	return CACHE_PUBLISHERS + (unsigned)(resolver - resolver->client->slots);
}

static bool is_followed(const struct cache_entry *entry)
{
	return entry && !entry->hole && !entry->pinned && entry->origin != ORIGIN_BULK;
}

static void add_within(struct resolver *resolver, const struct prefix *within)
{
	struct tree_walk walk;

	TREE_EACH (const struct cache_entry, entry, &resolver->client->cache.tree, within, walk)
		if (is_followed(entry))
			pubsub_add(resolver->pubsub, &walk.at);
}

void cached_changed(struct client *client, const struct prefix *eid,
                    const struct cache_entry *entry)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++) {
		struct resolver *resolver = client->order[i];

		if (!resolver->follows_cache)
			continue;
		if (is_followed(entry))
			pubsub_add(resolver->pubsub, eid);
		else if (pubsub_remove(resolver->pubsub, eid))
			add_within(resolver, eid);
	}
}

/* False if the confirmation's record is not to enter the cache. */
static bool weigh_confirmed(struct resolver *resolver, struct cache_entry *entry,
                            const struct record *record)
{
	struct client *client = resolver->client;

	if (record_is_hint(record) && entry->locators)
		return false;
	/* A renewal must not keep an idle mapping alive. */
	if (cache_agrees(entry, record) && !pubsub_lists(resolver->pubsub, &record->eid)) {
		cache_publisher_agrees(&client->cache, source_of(resolver), entry);
		return false;
	}
	if (entry->source || resolver == client->order[0] || cache_agrees(entry, record))
		return true;
	/* The look-up may have come from a Map-Resolver that knows better. */
	client_doubt_entry(client, entry, DOUBT_SUSPECT);
	return false;
}

static void on_record(void *ctx, const struct record *record, bool confirms)
{
	struct resolver *resolver = ctx;
	struct client *client = resolver->client;
	struct cache_entry *entry = tree_find(&client->cache.tree, &record->eid);

	if (entry && !cache_remaining(&client->cache, entry))
		entry = NULL;
	/* That one server lacks a mapping is for a look-up to weigh, which can ask the others. */
	if (record_kind(record) == RECORD_NEGATIVE && record_is_unmapped(record)) {
		if (entry && entry->locators)
			client_doubt_entry(client, entry, confirms ? DOUBT_SUSPECT : DOUBT_CHANGED);
		return;
	}
	if (confirms && entry && !weigh_confirmed(resolver, entry, record))
		return;
	cache_sync_record(&client->cache, source_of(resolver), false, record);
	entry = tree_find(&client->cache.tree, &record->eid);
	if (record_is_hint(record))
		client_follow_hint(client, &record->eid, ORIGIN_SUBSCRIPTION);
	/* A preferred Map-Resolver's record has stayed in the cache, but that one may have died. */
	else if (!confirms && entry && entry->locators && !cache_agrees(entry, record))
		client_doubt_entry(client, entry, DOUBT_SUSPECT);
}

static void on_answered(void *ctx, const struct prefix *eid, enum pubsub_answer answer)
{
	struct resolver *resolver = ctx;
	struct client *client = resolver->client;
	struct prefix host = prefix_host(eid->iid, &eid->addr);

	if (answer == PUBSUB_UNANSWERED && !resolver->missed)
		client_check_server(
		        client, &(struct endpoint){resolver->addr, (uint16_t)resolver->conf->port});
	if ((answer == PUBSUB_IGNORED || answer == PUBSUB_REFUSED) &&
	    !cache_lookup(&client->cache, &host))
		client_ask(client, &host, NULL, ORIGIN_SUBSCRIPTION);
}

void cached_open(struct resolver *resolver)
{
	static const struct pubsub_sink sink = {on_record, on_answered};
	struct client *client = resolver->client;

	resolver->pubsub = pubsub_new(client->net, &sink, resolver, &client->counters.pubsubs);
	cache_publisher_begin(&client->cache, source_of(resolver));
}

void cached_close(struct resolver *resolver)
{
	resolver->client->cache.sources[source_of(resolver)] =
	        (struct cache_source){.rank = CACHE_RANK_GONE};
	pubsub_free(resolver->pubsub);
}

void cached_configure(struct resolver *resolver, size_t rank)
{
	struct client *client = resolver->client;

	client->cache.sources[source_of(resolver)].rank = (uint8_t)rank;
	if (!resolver->addr.afi)
		return;
	bool uncovered = pubsub_configure(resolver->pubsub, resolver->conf, &resolver->addr,
	                                  &client->settings.id);

	if (resolver->conf->pubsub && (uncovered || !resolver->follows_cache))
		add_within(resolver, NULL);
	else if (!resolver->conf->pubsub)
		pubsub_remove_added(resolver->pubsub);
	resolver->follows_cache = resolver->conf->pubsub;
}

void cached_cleared(struct resolver *resolver)
{
	cache_publisher_begin(&resolver->client->cache, source_of(resolver));
	pubsub_remove_added(resolver->pubsub);
	pubsub_renew(resolver->pubsub);
}

/* What had no room comes again with the next renewal. */
void cached_tick(struct resolver *resolver)
{
	struct cache *cache = &resolver->client->cache;

	if (cache->tree.count <= cache->limit / 2)
		cache_publisher_begin(cache, source_of(resolver));
}
