/* When a cached mapping is asked for again: on a refresh, an SMR, or a packet that casts doubt. */
#include "mapping-client/private.h"

/* A provisional entry that is older than this has not been polled, and may well be out of date. */
#define PROVISIONAL_FRESH_S 2

void client_refresh(struct client *client, const struct cache_entry *entry, bool solicited)
{
	struct prefix host;

	if (!cache_is_subscribed(&client->cache, entry) &&
	    cache_own_address(&client->cache, entry, &host) && !client_is_asking(client, &host))
		request_ask(client, &host, NULL, ORIGIN_REFRESH, solicited);
}

static bool may_ask_again(struct client *client, const struct prefix *eid)
{
	uint64_t key = hash_prefix(map_seed(), eid);
	usec now = clock_now(client->net->clock);

	if (recent_wait(&client->rechecked, key, now) ||
	    !bucket_take(&client->rechecks, now, RECHECK_RATE))
		return false;
	recent_mark(&client->rechecked, key, now + RETRY_INTERVAL);
	client->counters.requests_rechecked++;
	return true;
}

static struct request *ask_again(struct client *client, const struct prefix *host,
                                 const struct prefix *limited_by, bool solicited)
{
	return may_ask_again(client, limited_by) &&
	                       request_ask(client, host, NULL, ORIGIN_REFRESH, solicited)
	               ? tree_find(&client->by_host, host)
	               : NULL;
}

/* One host of many may have moved, so each has its turn, within a rate for the whole entry. */
void client_recheck(struct client *client, const struct prefix *host,
                    const struct cache_entry *entry)
{
	struct prefix eid = entry ? tree_prefix(&entry->node) : *host;
	usec now = clock_now(client->net->clock);

	if (recent_wait(&client->rechecked, hash_prefix(map_seed(), host), now) ||
	    !buckets_take(&client->entry_rechecks, hash_prefix(map_seed(), &eid), now,
	                  ENTRY_RECHECK_RATE))
		return;
	struct request *request = ask_again(client, host, host, true);

	if (request)
		request->recheck = request->solicited = true;
}

void client_verify(struct client *client, const struct prefix *host, const struct endpoint *server)
{
	struct request *request = may_ask_again(client, host)
	                                  ? request_obtain(client, host, NULL, ORIGIN_REFRESH, true)
	                                  : NULL;

	if (!request || request->informant.addr.afi)
		return;
	request->recheck = request->solicited = true;
	request->informant = *server;
	request->tries = 0;
	timer_start(&request->timer,
	            recent_wait(&client->quiet, request->key, clock_now(client->net->clock)));
}

bool client_solicited(struct client *client, const struct prefix *host)
{
	const struct cache_entry *entry = cache_lookup(&client->cache, host);

	return !(entry && cache_is_subscribed(&client->cache, entry)) &&
	       (client_is_asking(client, host) ||
	        request_ask(client, host, NULL, ORIGIN_REFRESH, true));
}

/*
 * While packets keep coming, they go on and the entry is looked up behind them. After a pause the
 * site may long be back, so they wait for one try.
 */
static bool must_wait(struct client *client, const struct prefix *host,
                      const struct cache_entry *entry)
{
	struct request *request = tree_find(&client->by_host, host);
	uint32_t age = cache_age(&client->cache, entry);

	if (request || !age)
		return request && request->holds;
	struct prefix eid = tree_prefix(&entry->node);

	request = ask_again(client, host, &eid, false);
	if (request)
		request->holds = age > PROVISIONAL_FRESH_S && request->tries &&
		                 !client_is_unanswered(client);
	return request && request->holds;
}

struct cache_entry *client_resolve(struct client *client, const struct prefix *host,
                                   const struct addr *source)
{
	struct cache_entry *entry = cache_lookup(&client->cache, host);

	if (!entry)
		request_ask(client, host, source, ORIGIN_MISS, false);
	return entry && cache_is_provisional(entry) && must_wait(client, host, entry) ? NULL
	                                                                              : entry;
}
