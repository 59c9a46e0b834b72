#include "mapping-client/sources.h"

#include <strings.h>

#include "mapping-client/doubt.h"
#include "mapping-client/pubsub/cached.h"
#include "mapping-client/resolvers.h"

#define REFETCH_EVERY MINUTE

_Static_assert(CACHE_PUBLISHERS == 1 + RESOLVERS_MAX * SYNC_PEERINGS, "a source for each peering");
_Static_assert(CACHE_SOURCES == CACHE_PUBLISHERS + RESOLVERS_MAX, "and for each publisher");

static unsigned source_of(const struct resolver *resolver, unsigned peering)
{
	return 1 + (unsigned)(resolver - resolver->client->slots) * SYNC_PEERINGS + peering;
}

static bool speaks_for(const void *ctx, unsigned source, const struct prefix *eid)
{
	const struct client *client = ctx;

	return sync_speaks_for(client->slots[(source - 1) / SYNC_PEERINGS].sync,
	                       (source - 1) % SYNC_PEERINGS, eid);
}

static void on_begin(void *ctx, unsigned peering)
{
	struct resolver *resolver = ctx;

	cache_sync_begin(&resolver->client->cache, source_of(resolver, peering));
}

static void on_record(void *ctx, unsigned peering, enum sync_kind kind, const struct record *record)
{
	struct resolver *resolver = ctx;
	struct client *client = resolver->client;
	bool subscribed = kind == SYNC_SUBSCRIBED;

	if (record->eid.addr.afi == AFI_NONE)
		return;
	cache_sync_record(&client->cache, source_of(resolver, peering), subscribed, record);
	if (record_is_hint(record))
		client_follow_hint(client, &record->eid,
		                   subscribed ? ORIGIN_SUBSCRIPTION : ORIGIN_BULK);
}

static void on_end(void *ctx, unsigned peering)
{
	struct resolver *resolver = ctx;

	resolver->client->cache.sources[source_of(resolver, peering)].speaks_for = speaks_for;
	cache_sync_end(&resolver->client->cache, source_of(resolver, peering));
	CLIENT_TELL(resolver->client, retrieved, resolver->conf->host);
}

static void on_lease(void *ctx, unsigned peering, usec until)
{
	struct resolver *resolver = ctx;

	cache_sync_lease(&resolver->client->cache, source_of(resolver, peering), until);
}

static void on_broken(void *ctx, unsigned peering, UNUSED const struct endpoint *server)
{
	struct resolver *resolver = ctx;

	cache_sync_broken(&resolver->client->cache, source_of(resolver, peering));
}

static void on_unanswered(void *ctx, const struct endpoint *server)
{
	client_check_server(((struct resolver *)ctx)->client, server);
}

static void on_partial(void *ctx, unsigned peering)
{
	struct resolver *resolver = ctx;

	cache_sync_partial(&resolver->client->cache, source_of(resolver, peering));
}

static const struct sync_sink sink = {on_begin, on_record, on_end,     on_lease,
                                      NULL,     on_broken, on_partial, on_unanswered};

/* What a full cache had to leave out is fetched again when half of it is free. */
void sources_tick(struct client *client)
{
	const struct cache *cache = &client->cache;
	usec now = clock_now(client->net->clock);

	for (size_t i = 0; i < client->settings.resolver_count; i++)
		cached_tick(client->order[i]);
	for (size_t i = 0; i < client->settings.resolver_count * SYNC_PEERINGS; i++) {
		struct resolver *resolver = client->order[i / SYNC_PEERINGS];
		unsigned source = source_of(resolver, i % SYNC_PEERINGS);

		if (cache->tree.count > cache->limit / 2 || now < resolver->refetch_at ||
		    !cache_sync_has_lost(cache, source) || cache->sources[source].filling ||
		    cache->sources[source].broken ||
		    cache->sources[source].lease <= clock_seconds(cache->clock))
			continue;
		resolver->refetch_at = now + REFETCH_EVERY;
		sync_restart(resolver->sync);
	}
}

/* The mappings that it brought stay for their TTL. */
static void close_slot(struct resolver *resolver)
{
	for (unsigned peering = 0; peering < SYNC_PEERINGS; peering++) {
		struct cache_source *source =
		        &resolver->client->cache.sources[source_of(resolver, peering)];

		*source = (struct cache_source){.generation = source->generation,
		                                .rank = CACHE_RANK_GONE};
	}
	sync_free(resolver->sync);
	cached_close(resolver);
	*resolver = (struct resolver){0};
}

static struct resolver *find_slot(struct client *client, const char *host)
{
	for (struct resolver *slot = client->slots; slot < client->slots + RESOLVERS_MAX; slot++)
		if (host ? slot->conf && strcasecmp(slot->conf->host, host) == 0 : !slot->conf)
			return slot;
	return NULL;
}

static void assign_slot(struct client *client, const struct resolver_conf *conf, size_t rank)
{
	struct resolver *resolver = find_slot(client, conf->host);

	if (!resolver) {
		resolver = find_slot(client, NULL);
		resolver->client = client;
		resolver->sync = sync_new(client->net, &sink, resolver, &client->counters.syncs);
		cached_open(resolver);
	}
	resolver->conf = conf;
	client->order[rank] = resolver;
	for (unsigned peering = 0; peering < SYNC_PEERINGS; peering++)
		client->cache.sources[source_of(resolver, peering)].rank = (uint8_t)rank;
}

static void configure_one(struct client *client, size_t rank)
{
	struct resolver *resolver = client->order[rank];
	const struct resolver_conf *conf = resolver->conf;
	struct addr old = resolver->addr;

	client->net->host(client->net, conf->host, &resolver->addr);
	/* Requests avoid a Map-Resolver that has missed one, so only a check can clear its name. */
	if (resolver->missed && !addr_equal(&old, &resolver->addr))
		client_check_server(client,
		                    &(struct endpoint){resolver->addr, (uint16_t)conf->port});
	if (resolver->addr.afi != AFI_NONE)
		sync_configure(resolver->sync, conf, &resolver->addr, client->settings.itr_id);
	cached_configure(resolver, rank);
}

void sources_configure(struct client *client, const struct client_settings *settings)
{
	for (struct resolver *slot = client->slots; slot < client->slots + RESOLVERS_MAX; slot++) {
		bool stays = false;

		for (size_t i = 0; slot->conf && i < settings->resolver_count; i++)
			stays |= strcasecmp(slot->conf->host, settings->resolvers[i].host) == 0;
		if (slot->conf && !stays) {
			sync_unsubscribe(slot->sync);
			pubsub_unsubscribe(slot->pubsub);
			close_slot(slot);
		}
	}
	client->settings = *settings;
	for (size_t i = 0; i < settings->resolver_count; i++)
		assign_slot(client, &settings->resolvers[i], i);
	/* This may change the cache, whose observers walk the whole order. */
	for (size_t i = 0; i < settings->resolver_count; i++)
		configure_one(client, i);
}

void sources_release(struct client *client)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		close_slot(client->order[i]);
}
