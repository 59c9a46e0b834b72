#include "mapping-client/resolvers.h"

#include "base/log.h"
#include "mapping-client/state.h"

/* After this long a refresh, which no packet waits for, tries a silent Map-Resolver again. */
#define RETEST_AFTER (30 * SECOND)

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
	       first = request->exchange.tries ? request->turn + 1 : 0;
	usec now = clock_now(client->net->clock);
	struct resolver *fallback = NULL;

	for (size_t i = first; i < first + count; i++) {
		struct resolver *resolver = client->order[i % count];

		if (!can_take(resolver, request->class == REQUEST_NAME))
			continue;
		bool retest = request->origin == ORIGIN_REFRESH && resolver->silent_since &&
		              now - resolver->silent_since > RETEST_AFTER;
		/* One miss costs it only first tries. If silent, a retry only checks it. */
		bool good = retest ||
		            (request->exchange.tries ? !resolver->silent_since : !resolver->missed);

		if (retest)
			resolver->silent_since = now;
		if (!good && request->exchange.tries)
			liveness_check(
			        &client->liveness,
			        &(struct endpoint){resolver->addr, (uint16_t)resolver->conf->port});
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

void resolvers_checked(struct client *client, const struct addr *server, bool answers)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++) {
		struct resolver *resolver = client->order[i];

		if (answers && sync_uses(resolver->sync, server))
			note_answer(resolver);
		else if (!answers && addr_equal(&resolver->addr, server))
			note_silence(resolver);
		if (!answers)
			sync_resolver_failed(resolver->sync, server);
	}
}

void client_check_server(struct client *client, const struct endpoint *server)
{
	liveness_check(&client->liveness, server);
	CLIENT_TELL(client, unanswered, server);
}

usec client_round_trip(const struct client *client)
{
	return client->round_trip;
}

static void note_miss(struct client *client, const struct request *request, size_t turn)
{
	struct resolver *resolver = client->order[turn];

	resolver->missed = true;
	client_check_server(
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
	/*
	 * A retry may have come early, before an earlier Map-Resolver timed out. If that one has
	 * never answered, the next request still goes to another first.
	 */
	for (size_t i = 0; i < turn && request->class != REQUEST_NAME; i++)
		if (request->asked[i].afi && !client->order[i]->heard_at &&
		    !client->order[i]->missed)
			note_miss(client, request, i);
	/* A name may have waited for DNS, so its time counts only for want of a better one. */
	if (request->exchange.tries == 1 &&
	    (request->class != REQUEST_NAME || !client->round_trip)) {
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

size_t client_redirects(const struct client *client, size_t index,
                        struct addr targets[REDIRECTS_MAX])
{
	return sync_redirects(client->order[index]->sync, targets);
}

/* One that has answered before counts as down only once it has failed its checks. */
static bool is_down(const struct resolver *resolver)
{
	return resolver->silent_since || (resolver->missed && !resolver->heard_at);
}

bool client_is_cut_off(const struct client *client)
{
	for (size_t i = 0; i < client->settings.resolver_count; i++)
		if (!is_down(client->order[i]))
			return false;
	return true;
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
