#include "mapping-client/client.h"

#include <stdlib.h>

#include "mapping-client/pubsub/cached.h"
#include "mapping-client/request_reply.h"
#include "mapping-client/sources.h"

#define REFRESH_LEAD_MAX_S 120U

static void on_cache_change(void *ctx, const struct prefix *eid, struct cache_entry *entry,
                            bool altered)
{
	struct client *client = ctx;

	CLIENT_TELL(client, changed, eid, entry, altered);
	cached_changed(client, eid, entry);
	if (entry && client->by_host.count)
		requests_settle_by(client, entry);
}

/* The lead leaves time for all the retries, even with a TTL of one minute. */
static void on_tick(void *ctx)
{
	struct client *client = ctx;

	LIST_EACH (struct cache_entry, entry, &client->cache.busy, link) {
		uint32_t remaining = cache_remaining(&client->cache, entry);

		if (!remaining)
			continue;
		/* What is no site's stays so for as long as nobody can say otherwise. */
		if (remaining <= 2 && cache_is_no_site(entry) && client_is_unanswered(client))
			entry->expires = clock_seconds(client->net->clock) + 3;
		if (entry->changed)
			client_doubt_entry(client, entry, DOUBT_CHANGED);
		client_review_now(client, entry);
		if (remaining <= MIN(20U * entry->ttl, REFRESH_LEAD_MAX_S))
			client_doubt_entry(client, entry, DOUBT_EXPIRING);
		CLIENT_TELL(client, in_use, entry);
	}
	sources_tick(client);
	timer_start(&client->ticker, SECOND);
}

static void on_liveness(void *ctx, const struct addr *server, enum liveness_news news)
{
	struct client *client = ctx;

	resolvers_checked(client, server, news != SERVER_SILENT);
	if (news != SERVER_BACK)
		return;
	/* Meanwhile it has dropped the subscriptions whose publications we did not acknowledge. */
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (addr_equal(&client->order[i]->addr, server))
			pubsub_renew(client->order[i]->pubsub);
	client_hasten(client);
	CLIENT_TELL(client, server_back, server);
}

struct client *client_new(struct net *net, const struct client_observer *observer, void *ctx)
{
	struct client *client = NEW(struct client);

	client->net = client->exchanges.net = net;
	client->answered = request_answered;
	client->observer = observer;
	client->ctx = ctx;
	list_init(&client->requests);
	liveness_init(&client->liveness, &client->exchanges, on_liveness, client);
	cache_init(&client->cache, net->clock, on_cache_change, client);
	review_init(client);
	timer_init(&client->ticker, net->clock, on_tick, client);
	timer_start(&client->ticker, SECOND);
	return client;
}

void client_free(struct client *client)
{
	if (!client)
		return;
	LIST_EACH (struct request, request, &client->requests, link)
		request_free(request);
	sources_release(client);
	liveness_clear(&client->liveness);
	cache_release(&client->cache);
	timer_stop(&client->review.timer);
	timer_stop(&client->ticker);
	free(client);
}

void client_configure(struct client *client, const struct client_settings *settings)
{
	sources_configure(client, settings);
	cache_set_limit(&client->cache, settings->cache_size);
}

struct cache *client_cache(struct client *client)
{
	return &client->cache;
}

struct exchanges *client_exchanges(struct client *client)
{
	return &client->exchanges;
}

void client_clear(struct client *client)
{
	cache_clear(&client->cache);
	memset(&client->quiet, 0, sizeof(client->quiet));
	for (size_t i = 0; i < client->settings.resolver_count; i++) {
		sync_restart(client->order[i]->sync);
		cached_cleared(client->order[i]);
	}
}

void client_hasten(struct client *client)
{
	requests_hasten(client);
	review_hasten(client);
	for (size_t i = 0; i < client->settings.resolver_count; i++) {
		sync_hasten(client->order[i]->sync);
		pubsub_hasten(client->order[i]->pubsub);
	}
}

void client_registered(struct client *client)
{
	struct tree_walk walk;

	if (!client->refused)
		return;
	client->refused = false;
	client_hasten(client);
	TREE_EACH (const struct cache_entry, entry, &client->cache.tree, NULL, walk) {
		if (!cache_is_refusal(entry))
			continue;
		struct prefix host = prefix_host(walk.at.iid, &walk.at.addr);

		cache_put(&client->cache, &(struct record){walk.at}, ORIGIN_REFRESH, NULL);
		if (client_doubt(client, &host, DOUBT_CHANGED, NULL))
			((struct request *)tree_find(&client->by_host, &host))->last_word = true;
	}
}

bool client_take_notice(struct client *client, const struct datagram *datagram)
{
	bool taken = false;

	for (size_t i = 0; i < client->settings.resolver_count; i++) {
		taken |= sync_take_notice(client->order[i]->sync, datagram);
		taken |= pubsub_take_notice(client->order[i]->pubsub, datagram);
	}
	return taken;
}

bool client_take_notify(struct client *client, const struct datagram *datagram)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (pubsub_take_notify(client->order[i]->pubsub, datagram))
			return true;
	return false;
}

static bool offer_to_syncs(struct client *client, const struct datagram *datagram)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (sync_receive(client->order[i]->sync, datagram))
			return true;
	return false;
}

/* Two Map-Resolvers' requests can have the same nonce, so an ETR's reply is offered to each. */
static bool offer_to_pubsubs(struct client *client, const struct datagram *datagram,
                             const struct map_reply *reply)
{
	bool taken = false;

	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (addr_equal(&client->order[i]->addr, &datagram->from.addr))
			return pubsub_take_reply(client->order[i]->pubsub, reply);
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		taken |= pubsub_take_reply(client->order[i]->pubsub, reply);
	return taken;
}

void client_take_reply(struct client *client, const struct datagram *datagram,
                       const struct map_reply *reply)
{
	if (!exchanges_answer(&client->exchanges, reply->nonce, reply, &datagram->from.addr) &&
	    !offer_to_pubsubs(client, datagram, reply) && !offer_to_syncs(client, datagram))
		client->counters.unknown_nonce++;
}

bool client_receive(struct client *client, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply reply;

	if (lisp_type(datagram->data, datagram->len) == LISP_EXTENSION)
		return offer_to_syncs(client, datagram);
	if (!map_reply_parse(&r, &reply))
		return false;
	client_take_reply(client, datagram, &reply);
	return true;
}

void client_count_unsupported(struct client *client, uint64_t *counter)
{
	client->counters.syncs.unsupported = counter;
}

const struct client_counters *client_counters(const struct client *client)
{
	return &client->counters;
}

static void report_syncs(const struct sync_counters *counters, struct stats *stats)
{
	SYNC_COUNTERS(COUNTER_REPORT)
}

static void report_pubsubs(const struct pubsub_counters *counters, struct stats *stats)
{
	PUBSUB_COUNTERS(COUNTER_REPORT)
}

void client_stats(const struct client *client, struct stats *stats)
{
	const struct client_counters *counters = &client->counters;
	const struct cache *cache = &client->cache;

	stats_gauge(stats, "cache_entries", "Mappings in the map-cache", NULL, NULL,
	            cache->tree.count - cache->holes);
	stats_counter(stats, "cache_evicted", "Mappings evicted for room", NULL, NULL,
	              cache->evicted);
	stats_counter(stats, "cache_refused", "Mappings not cached because all others were needed",
	              NULL, NULL, cache->refused);
	stats_gauge(stats, "requests_pending", "Look-ups under way", NULL, NULL,
	            client->by_host.count + client->by_name.count);
	CLIENT_COUNTERS(COUNTER_REPORT)
	report_syncs(&counters->syncs, stats);
	report_pubsubs(&counters->pubsubs, stats);
}
