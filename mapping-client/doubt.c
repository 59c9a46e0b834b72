#include "mapping-client/doubt.h"

#include "mapping-client/resolvers.h"
#include "mapping-client/state.h"

/* A denial that is older than this has had no packets lately, and may well be out of date. */
#define PROVISIONAL_FRESH_S 2

static const struct rule {
	uint32_t rate; /* Map-Requests a second for its peer or, without one, for the reason */
	usec pause;    /* between two such doubts of one entry */
	bool solicited, recheck, review;
} rules[] = {
        [DOUBT_EXPIRING] = {DOUBT_RATE / 2},
        [DOUBT_NOT_YET] = {DOUBT_RATE / 2, RETRY_INTERVAL},
        [DOUBT_LOCATOR_DOWN] = {DOUBT_RATE_EACH, 10 * SECOND},
        [DOUBT_SUSPECT] = {DOUBT_RATE_EACH},
        [DOUBT_CHANGED] = {DOUBT_RATE / 2, .solicited = true},
        [DOUBT_UNREVIEWED] = {DOUBT_RATE / 2, .solicited = true, .review = true},
        [DOUBT_UNREVIEWED_IDLE] = {DOUBT_RATE / 2, .solicited = true, .review = true},
        [DOUBT_WRONG] = {DOUBT_RATE_EACH, .solicited = true, .recheck = true},
        [DOUBT_SENDER] = {DOUBT_RATE_EACH, RETRY_INTERVAL, .solicited = true, .recheck = true},
        [DOUBT_NEWCOMER] = {DOUBT_RATE_EACH, RETRY_INTERVAL, .solicited = true, .recheck = true},
        [DOUBT_MOVED] = {DOUBT_RATE, .solicited = true, .recheck = true},
};

/* The budget that has paid for one Map-Request, or NULL if there must be none now. */
static struct bucket *pay(struct client *client, const struct prefix *entry, enum doubt reason,
                          const struct endpoint *peer)
{
	const struct rule *rule = &rules[reason];
	uint64_t own = hash_u64(map_seed(), reason), again = hash_prefix(own, entry);
	uint64_t key = peer ? hash_addr(map_seed(), &peer->addr) : own;
	struct bucket *budget = &client->budgets.at[key % ARRAY_LEN(client->budgets.at)];
	usec now = clock_now(client->net->clock);
	/* Each look-up may go on to every Map-Resolver, within the same second. */
	uint32_t burst = MIN(rule->rate, DOUBT_RATE / (client->settings.resolver_count + 1));

	if (recent_wait(&client->doubted, again, now) ||
	    !bucket_take_every(budget, now, rule->rate, SECOND, burst) ||
	    !bucket_take(&client->budget, now, DOUBT_RATE))
		return NULL;
	if (rule->pause)
		recent_mark(&client->doubted, again, now + rule->pause);
	return budget;
}

/* NULL if the budget, or the limit on look-ups, forbids it. `entry` may be NULL. */
static struct request *ask_again(struct client *client, const struct prefix *host,
                                 struct cache_entry *entry, enum doubt reason,
                                 const struct endpoint *peer)
{
	struct prefix eid = entry ? tree_prefix(&entry->node) : *host;
	bool expiring = reason == DOUBT_EXPIRING;
	/* While packets flow, a renewal only replaces the miss that would follow. */
	bool unpaid = expiring && entry && clock_seconds(client->net->clock) - entry->used <= 1;
	struct bucket *budget = unpaid ? NULL : pay(client, &eid, reason, peer);
	struct request *request = unpaid || budget
	                                  ? request_for_host(client, host, NULL, ORIGIN_REFRESH,
	                                                     expiring || reason == DOUBT_NOT_YET)
	                                  : NULL;

	if (entry && reason == DOUBT_CHANGED)
		entry->changed = !request;
	if (!request)
		return NULL;
	client->counters.requests_rechecked += !expiring;
	request->budget = budget;
	request->budget_rate = rules[reason].rate;
	return request;
}

bool client_doubt(struct client *client, const struct prefix *eid, enum doubt reason,
                  const struct endpoint *peer)
{
	const struct rule *rule = &rules[reason];
	struct prefix host = prefix_host(eid->iid, &eid->addr);
	struct cache_entry *entry = tree_match(&client->cache.tree, eid);

	if (entry && !rule->recheck && !entry->hole && cache_is_subscribed(&client->cache, entry))
		return false;
	if (eid->len < host.len && !(entry && cache_own_address(&client->cache, entry, &host)))
		return false;
	struct request *request = tree_find(&client->by_host, &host);
	bool start = !request;

	if (request && !rule->recheck)
		return true;
	if (!request && !(request = ask_again(client, &host, entry, reason, peer)))
		return false;
	request->solicited = rule->solicited;
	request->recheck = rule->recheck;
	request->review = rule->review;
	if (reason == DOUBT_MOVED && peer && !request->informant.addr.afi) {
		request->informant = *peer;
		start = true;
	}
	if (start)
		request_start(request);
	return true;
}

bool client_doubt_entry(struct client *client, const struct cache_entry *entry, enum doubt reason)
{
	struct prefix eid = tree_prefix(&entry->node);

	return client_doubt(client, &eid, reason, NULL);
}

/*
 * For a packet that meets a provisional denial. While packets keep coming, they go on, and the site
 * is looked up behind them. After a pause the site may long be back, so they wait for one try.
 */
static bool must_wait(struct client *client, const struct prefix *host,
                      const struct cache_entry *entry)
{
	struct request *request = tree_find(&client->by_host, host);
	uint32_t age = cache_age(&client->cache, entry);

	if (!request && age && client_doubt(client, host, DOUBT_NOT_YET, NULL)) {
		request = tree_find(&client->by_host, host);
		request->holds = age > PROVISIONAL_FRESH_S && request->exchange.tries &&
		                 !client_is_unanswered(client);
	}
	return request && request->holds;
}

struct cache_entry *client_resolve(struct client *client, const struct prefix *host,
                                   const struct addr *source)
{
	struct cache_entry *entry = cache_lookup(&client->cache, host);

	if (!entry)
		client_ask(client, host, source, ORIGIN_MISS);
	return entry && cache_is_provisional(entry) && must_wait(client, host, entry) ? NULL
	                                                                              : entry;
}

void client_follow_hint(struct client *client, const struct prefix *eid, enum origin origin)
{
	const struct cache_entry *entry = tree_find(&client->cache.tree, eid);
	struct tree_walk walk;
	struct prefix host;

	TREE_EACH (const struct cache_entry, inner, &client->cache.tree, eid, walk)
		if (inner == entry ? !inner->hole : inner->used && inner->locators)
			client_doubt_entry(client, inner, DOUBT_CHANGED);
	if (entry && entry->hole && cache_own_address(&client->cache, entry, &host))
		client_ask(client, &host, NULL, origin);
}
