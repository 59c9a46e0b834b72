#include "mapping-client/request.h"

#include <stdlib.h>

#include "base/log.h"
#include "mapping-client/resolvers.h"
#include "mapping-client/state.h"

#define GIVE_UP_PAUSE (30 * SECOND)

static const struct {
	size_t most;
	unsigned tries;
} classes[REQUEST_CLASSES] = {
        [REQUEST_MISS] = {MISSES_MAX, 11},
        [REQUEST_REFRESH] = {REFRESHES_MAX, 11},
        [REQUEST_PREFETCH] = {PREFETCHES_MAX, 3},
        [REQUEST_NAME] = {NAMES_MAX, 2},
};

static bool serves_traffic(enum request_class class)
{
	return class == REQUEST_MISS || class == REQUEST_REFRESH;
}

static bool is_name(const struct request *request)
{
	return request->class == REQUEST_NAME;
}

/* Peers differ on whether they answer the first ITR-RLOC or the last, so both are the sure one. */
static void offer_rlocs(const struct client *client, const struct addr *local,
                        struct map_request *message)
{
	message->rlocs[0] = message->rlocs[2] = net_outside(client->net, local);
	message->rloc_count = 1;
	for (size_t i = client->settings.rloc_count; i--;) {
		if (client->settings.rlocs[i].addr.afi != local->afi) {
			message->rlocs[1] =
			        net_outside(client->net, &client->settings.rlocs[i].addr);
			message->rloc_count = 3;
		}
	}
}

static void transmit(struct request *request, const struct endpoint *to)
{
	struct client *client = request->client;
	struct endpoint local = client->net->local(client->net, &to->addr);
	struct map_request message = {.nonce = exchange_nonce(&request->exchange),
	                              .smr_invoked = request->solicited};
	struct question question = {.eid = request->host, .name = request->name};

	if (local.addr.afi == AFI_NONE) {
		log_limited(LEVEL_WARNING, "cannot ask %s: no route, or none of rlocs can reach it",
		            ADDR_TEXT(&to->addr));
		return;
	}
	/* A bare instance matters only with a name, and other servers may not read one. */
	if (is_name(request) || request->source.addr.afi != AFI_NONE)
		message.source = prefix_host(request->source.iid, &request->source.addr);
	/* Only triggers ask by name. If the answer is wrong, the next trigger has the address. */
	message.guess = is_name(request);
	offer_rlocs(client, &local.addr, &message);
	request_encapsulate(client->net, to, &local, &message, &question);
	client->counters.requests_sent++;
	client->counters.requests_retried += request->exchange.tries > 1;
	CLIENT_TELL(client, requested, is_name(request) ? NULL : &request->host,
	            is_name(request) ? &request->name : NULL, request->origin, &to->addr);
}

static void send_to(struct request *request, const struct resolver *resolver)
{
	struct client *client = request->client;

	request->sent_at = clock_now(client->net->clock);
	recent_mark(&client->quiet, request->key, request->sent_at + RETRY_INTERVAL);
	exchange_wait(&request->exchange, RETRY_INTERVAL);
	if (request_is_at_informant(request))
		transmit(request, &request->informant);
	if (!resolver || request_is_at_informant(request))
		return;
	struct endpoint to = {
	        sync_resolver_for(resolver->sync, is_name(request) ? NULL : &request->host),
	        (uint16_t)resolver->conf->port};

	/* The target of a redirect may be down, so the next try goes to the configured server. */
	request->stand_in = !is_name(request) &&
	                    addr_equal(&request->asked[request->turn], &to.addr) &&
	                    !addr_equal(&to.addr, &resolver->addr);
	if (request->stand_in)
		to.addr = resolver->addr;
	request->asked[request->turn] = to.addr;
	transmit(request, &to);
}

/*
 * A doubt pays for its first Map-Request when it is raised. Later ones cannot be refused, so they
 * leave the budgets in debt, and the next doubts wait that much longer.
 */
static void charge_again(const struct request *request)
{
	usec now = clock_now(request->client->net->clock);

	if (!request->budget)
		return;
	bucket_take_every(request->budget, now, request->budget_rate, SECOND, UINT32_MAX);
	bucket_take_every(&request->client->budget, now, DOUBT_RATE, SECOND, UINT32_MAX);
}

static void try_once(struct request *request)
{
	struct resolver *resolver = resolver_choose(request->client, request);

	if (!request->exchange.tries++)
		request->first_sent_at = clock_now(request->client->net->clock);
	else
		charge_again(request);
	send_to(request, resolver);
}

bool request_try_another(struct request *request)
{
	struct resolver *resolver = request_is_at_informant(request)
	                                    ? NULL
	                                    : resolver_choose_another(request->client, request);

	if (!resolver)
		return false;
	charge_again(request);
	send_to(request, resolver);
	return true;
}

bool request_has_tries_left(const struct request *request)
{
	return !request->settled && request->exchange.tries < classes[request->class].tries;
}

void requests_hasten(struct client *client)
{
	memset(&client->quiet, 0, sizeof(client->quiet));
	LIST_EACH (struct request, request, &client->requests, link)
		if (request_has_tries_left(request))
			timer_hasten(&request->exchange.timer,
			             (usec)(client->net->random(client->net) % (100 * MSEC)));
}

static void give_up(struct request *request)
{
	struct client *client = request->client;

	client->counters.requests_failed++;
	if (serves_traffic(request->class) && !request->holds) {
		/*
		 * RFC 9301 asks for a pause here. If the Map-Resolver answers, though, it is the
		 * ETR that is down, and only further requests can show that it is back.
		 */
		if (!resolvers_heard_since(client, request->first_sent_at))
			recent_mark(&client->quiet, request->key,
			            clock_now(client->net->clock) + GIVE_UP_PAUSE);
		log_limited(LEVEL_WARNING, "no Map-Reply for %s after %u tries",
		            PREFIX_TEXT(&request->host), request->exchange.tries);
	}
	request_settle(request);
}

static void on_due(void *ctx)
{
	struct request *request = ctx;

	if (!request->settled) {
		/* A name can be slow for DNS's reasons, which says nothing of the Map-Resolver. */
		if (request->exchange.tries && !is_name(request) &&
		    !request_is_at_informant(request) &&
		    clock_now(request->client->net->clock) - request->sent_at >= RETRY_INTERVAL)
			resolver_timed_out(request->client, request);
		if (request->exchange.tries <
		    (request->holds ? 1 : classes[request->class].tries)) {
			try_once(request);
			return;
		}
		give_up(request);
	}
	request_free(request);
}

/* Any ETR may answer for an address, but only a server that was asked may answer for a name. */
static bool on_answered(void *ctx, const struct map_reply *reply, const struct addr *from)
{
	struct request *request = ctx;
	struct client *client = request->client;

	if (reply && (reply->probe || (is_name(request) && !request_was_sent_to(request, from))))
		return false;
	resolver_heard(client, request, from);
	if (reply) {
		client->counters.replies_received++;
		client->answered(request, reply, from);
	}
	return true;
}

/* NULL if it may not be made. */
static struct request *request_new(struct client *client, enum request_class class, uint64_t key)
{
	static const struct exchange_kind kind = {on_due, on_answered};
	usec wait = recent_wait(&client->quiet, key, clock_now(client->net->clock));

	if (!client->settings.resolver_count || client->pending[class] >= classes[class].most ||
	    (!serves_traffic(class) && wait > RETRY_INTERVAL)) {
		client->counters.requests_dropped++;
		return NULL;
	}
	struct request *request = NEW(struct request);

	request->client = client;
	request->class = class;
	request->key = key;
	exchange_open(&client->exchanges, &request->exchange, &kind, request);
	list_append(&client->requests, &request->link);
	client->pending[class]++;
	return request;
}

void request_start(struct request *request)
{
	const struct client *client = request->client;
	usec wait = recent_wait(&client->quiet, request->key, clock_now(client->net->clock));

	request->exchange.tries = 0;
	if (wait)
		exchange_wait(&request->exchange, wait);
	else
		try_once(request);
}

/* A packet waits for what was only a prefetch or a refresh. */
static void promote(struct request *request)
{
	struct client *client = request->client;

	request->holds = false;
	request->budget = NULL;
	if (request->class == REQUEST_MISS || client->pending[REQUEST_MISS] >= MISSES_MAX)
		return;
	client->pending[request->class]--;
	request->class = REQUEST_MISS;
	client->pending[request->class]++;
}

struct request *request_for_host(struct client *client, const struct prefix *host,
                                 const struct addr *source, enum origin origin, bool renews)
{
	enum request_class class = origin == ORIGIN_MISS ? REQUEST_MISS
	                           : renews              ? REQUEST_REFRESH
	                                                 : REQUEST_PREFETCH;
	struct request *request = request_new(client, class, hash_prefix(map_seed(), host));

	if (!request)
		return NULL;
	request->host = *host;
	request->source = prefix_host(host->iid, source ? source : &(struct addr){0});
	request->origin = origin;
	tree_insert(&client->by_host, &request->by_host, host);
	return request;
}

bool client_ask(struct client *client, const struct prefix *host, const struct addr *source,
                enum origin origin)
{
	struct request *request = tree_find(&client->by_host, host);

	if (request) {
		client->counters.requests_merged++;
		if (origin == ORIGIN_MISS)
			promote(request);
		return true;
	}
	request = request_for_host(client, host, source, origin, origin == ORIGIN_REFRESH);
	if (request)
		request_start(request);
	return request != NULL;
}

bool client_ask_name(struct client *client, const struct name *name, const struct prefix *subnet)
{
	uint64_t key = hash_bytes(hash_prefix(map_seed(), subnet), name->wire, name->len);

	/* An answer from the last second is in the cache already. */
	if (map_first(&client->by_name, key) ||
	    recent_wait(&client->quiet, key, clock_now(client->net->clock))) {
		client->counters.requests_merged++;
		return true;
	}
	struct request *request =
	        client_can_ask_names(client) ? request_new(client, REQUEST_NAME, key) : NULL;

	if (!request)
		return false;
	request->name = *name;
	request->source = *subnet;
	request->origin = ORIGIN_TRIGGER;
	map_insert(&client->by_name, &request->by_name, key);
	try_once(request);
	return true;
}

bool client_is_asking(const struct client *client, const struct prefix *host)
{
	return tree_find(&client->by_host, host) != NULL;
}

bool request_was_sent_to(const struct request *request, const struct addr *addr)
{
	return addr_equal(&request->informant.addr, addr) ||
	       addrs_include(request->asked, ARRAY_LEN(request->asked), addr);
}

static void unindex(struct request *request)
{
	if (request->settled)
		return;
	request->settled = true;
	if (is_name(request))
		map_remove(&request->client->by_name, &request->by_name);
	else
		tree_remove(&request->client->by_host, &request->by_host);
}

void request_settle(struct request *request)
{
	struct client *client = request->client;
	bool news = !request->settled && !is_name(request);

	unindex(request);
	if (!news)
		return;
	CLIENT_TELL(client, settled, &request->host);
	struct cache_entry *entry =
	        request->for_name ? cache_lookup(&client->cache, &request->host) : NULL;
	struct prefix subnet = prefix_subnet(request->source.iid, &request->source.addr);

	if (entry)
		CLIENT_TELL(client, named, &subnet, entry);
}

void requests_settle_by(struct client *client, const struct cache_entry *entry)
{
	struct prefix eid = tree_prefix(&entry->node);
	struct tree_walk walk;

	TREE_EACH (struct request, request, &client->by_host, &eid, walk)
		if (!request->recheck && tree_match(&client->cache.tree, &request->host) == entry)
			request_settle(request);
}

void request_free(struct request *request)
{
	struct client *client = request->client;

	unindex(request);
	exchange_close(&request->exchange);
	list_remove(&request->link);
	client->pending[request->class]--;
	free(request);
}
