/* The client's Map-Resolvers: which one to ask, and each one's sync into the cache. */
#include <strings.h>

#include "base/log.h"
#include "mapping-client/private.h"

/* After this long a refresh, which no packet waits for, tries a silent Map-Resolver again. */
#define RETEST_AFTER (30 * SECOND)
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

void resolvers_follow_hint(struct client *client, const struct prefix *eid, enum origin origin)
{
	const struct cache_entry *entry = tree_find(&client->cache.tree, eid);
	struct prefix host;

	struct tree_walk walk;

	TREE_EACH (const struct cache_entry, inner, &client->cache.tree, eid, walk)
		if (inner != entry && inner->used && inner->locators)
			client_refresh(client, inner, true);
	if (entry && !entry->hole)
		client_refresh(client, entry, true);
	else if (entry && cache_own_address(&client->cache, entry, &host))
		client_ask(client, &host, NULL, origin);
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
		resolvers_follow_hint(client, &record->eid,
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
	client_doubt_server(((struct resolver *)ctx)->client, server);
}

static void on_partial(void *ctx, unsigned peering)
{
	struct resolver *resolver = ctx;

	cache_sync_partial(&resolver->client->cache, source_of(resolver, peering));
}

static const struct sync_sink sink = {on_begin, on_record, on_end,     on_lease,
                                      NULL,     on_broken, on_partial, on_unanswered};

/* What a full cache had to leave out is fetched again when half of it is free. */
void resolvers_tick(struct client *client)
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

/* What it brought stays for its TTL. */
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

	client->net->host(client->net, conf->host, &resolver->addr);
	if (resolver->addr.afi != AFI_NONE)
		sync_configure(resolver->sync, conf, &resolver->addr, client->settings.itr_id);
	cached_configure(resolver, rank);
}

void resolvers_configure(struct client *client, const struct client_settings *settings)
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

void resolvers_release(struct client *client)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		close_slot(client->order[i]);
}

static bool can_take(const struct resolver *resolver, bool name)
{
	return resolver->addr.afi != AFI_NONE && (!name || resolver->conf->names);
}

bool client_can_ask_names(const struct client *client)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (client->order[i]->conf->names)
			return true;
	return false;
}

struct resolver *resolver_choose(struct client *client, struct request *request)
{
	size_t count = client->settings.resolver_count,
	       first = request->tries ? request->turn + 1 : 0;
	usec now = clock_now(client->net->clock);
	struct resolver *fallback = NULL;

	for (size_t i = first; i < first + count; i++) {
		struct resolver *resolver = client->order[i % count];

		if (!can_take(resolver, request->class == REQUEST_NAME))
			continue;
		bool retest = request->origin == ORIGIN_REFRESH && resolver->silent_since &&
		              now - resolver->silent_since > RETEST_AFTER;
		bool good = request->tries || !resolver->missed || retest;

		if (retest)
			resolver->silent_since = now;
		if (good || !fallback)
			request->turn = i % count;
		if (good)
			return resolver;
		fallback = fallback ? fallback : resolver;
	}
	return fallback;
}

struct resolver *resolver_choose_another(struct client *client, struct request *request)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++) {
		if (!request->asked[i].afi && !client->order[i]->missed &&
		    can_take(client->order[i], false)) {
			request->turn = i;
			return client->order[i];
		}
	}
	return NULL;
}

bool resolvers_heard_since(const struct client *client, usec when)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (client->order[i]->heard_at >= when)
			return true;
	return false;
}

bool client_is_unanswered(const struct client *client)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (!client->order[i]->missed)
			return false;
	return true;
}

static void report_outage(struct client *client)
{
	bool outage = true;

	for (size_t i = 0; i < client->settings.resolver_count; i++)
		outage &= client->order[i]->silent_since || !client->order[i]->addr.afi;
	if (outage && !client->outage)
		log_line(LEVEL_WARNING, "no Map-Resolver answers: only cached mappings work");
	else if (!outage && client->outage)
		log_line(LEVEL_INFO, "a Map-Resolver answers: new mappings can be fetched again");
	client->outage = outage;
}

static void note_answer(struct resolver *resolver)
{
	if (resolver->silent_since)
		log_limited(LEVEL_INFO, "Map-Resolver %s answers again", resolver->conf->host);
	resolver->heard_at = clock_now(resolver->client->net->clock);
	resolver->silent_since = 0;
	resolver->missed = false;
	if (resolver->client->outage)
		report_outage(resolver->client);
}

static void note_silence(struct resolver *resolver)
{
	struct net *net = resolver->client->net;
	struct addr local = net->local(net, &resolver->addr).addr, own = net_outside(net, &local);

	if (!resolver->silent_since)
		log_limited(
		        LEVEL_WARNING, "Map-Resolver %s does not answer%s", resolver->conf->host,
		        addr_is_private(&own) ? "; our address is private: behind NAT, set "
		                                "public-address and forward UDP ports 4341 and 4342"
		                              : "");
	resolver->silent_since = clock_now(resolver->client->net->clock);
	resolver->missed = true;
	report_outage(resolver->client);
}

void resolvers_liveness(void *ctx, const struct addr *server, enum liveness_news news)
{
	struct client *client = ctx;

	for (size_t i = 0; i < client->settings.resolver_count; i++) {
		struct resolver *resolver = client->order[i];

		if (news != SERVER_SILENT && sync_uses(resolver->sync, server))
			note_answer(resolver);
		else if (news == SERVER_SILENT && addr_equal(&resolver->addr, server))
			note_silence(resolver);
		if (news == SERVER_SILENT)
			sync_resolver_failed(resolver->sync, server);
		/* It gives up the subscriptions whose publications we could not acknowledge. */
		if (news == SERVER_BACK && addr_equal(&resolver->addr, server))
			pubsub_renew(resolver->pubsub);
	}
	if (news != SERVER_BACK)
		return;
	client_hasten(client);
	CLIENT_TELL(client, server_back, server);
}

static void note_miss(struct client *client, const struct request *request, size_t turn)
{
	struct resolver *resolver = client->order[turn];

	resolver->missed = true;
	client_doubt_server(
	        client, &(struct endpoint){request->asked[turn], (uint16_t)resolver->conf->port});
}

void resolver_heard(struct client *client, const struct request *request, const struct addr *from)
{
	usec now = clock_now(client->net->clock);
	size_t turn = request->turn;

	if (request_is_at_informant(request))
		return;
	/* An ETR's reply shows that the last one asked passed the request on. */
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (addr_equal(&request->asked[i], from))
			turn = i;
	if (turn >= client->settings.resolver_count)
		return;
	note_answer(client->order[turn]);
	/* A hastened try left the first one no time to fail, yet it must not be first again. */
	for (size_t i = 0; i < turn && request->class != REQUEST_NAME; i++)
		if (request->asked[i].afi && !client->order[i]->heard_at &&
		    !client->order[i]->missed)
			note_miss(client, request, i);
	/* A name may have waited for DNS, so its time counts only for want of a better one. */
	if (request->tries == 1 && (request->class != REQUEST_NAME || !client->round_trip)) {
		usec sample = now - request->sent_at;

		client->round_trip =
		        client->round_trip ? (7 * client->round_trip + sample) / 8 : sample;
	}
}

void resolver_timed_out(struct client *client, const struct request *request)
{
	/* If it has answered others since, the loss was this request's, or its ETR's. */
	if (request->turn < client->settings.resolver_count &&
	    client->order[request->turn]->heard_at < request->sent_at)
		note_miss(client, request, request->turn);
}

/* One that has answered before gets the benefit of a liveness check. */
static bool is_down(const struct resolver *resolver)
{
	return resolver->silent_since || (resolver->missed && !resolver->heard_at);
}

json_t *client_describe_resolver(const struct client *client, size_t index)
{
	if (index >= client->settings.resolver_count)
		return NULL;
	const struct resolver *resolver = client->order[index];
	bool resolved = resolver->addr.afi != AFI_NONE;
	json_t *row =
	        json_pack("{ss ss ss}", "role", "map-resolver", "address",
	                  resolved ? ADDR_TEXT(&resolver->addr) : resolver->conf->host, "state",
	                  !resolved            ? "unresolved"
	                  : is_down(resolver)  ? "down"
	                  : resolver->heard_at ? "up"
	                                       : "untried");

	sync_describe(resolver->sync, row);
	pubsub_describe(resolver->pubsub, row);
	return row;
}
