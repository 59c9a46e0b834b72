/* Look-ups: the cache first, then a resolution already under way, then a new one within limits. */
#include "mapping-server/dns/dns.h"

#include <stdlib.h>

#include "base/containers/limit.h"
#include "base/mem.h"
#include "mapping-server/dns/cache.h"
#include "wire/answer.h"

#define DEADLINE (4 * SECOND)
#define OTHER_FAMILY_WAIT (500 * MSEC) /* once one family has given addresses */
#define FLIGHTS_MAX 1024
#define SITE_FLIGHTS_MAX 256
#define FLIGHT_LOOKUPS_MAX 256
#define SITE_SLOTS 4096

#define DNS_COUNTERS(X)                                       \
	X(dns_lookups, "Names resolved in DNS")               \
	X(dns_cache_hits, "Look-ups answered from the cache") \
	X(dns_merged, "Look-ups that joined an equal one")    \
	X(dns_limited, "Look-ups refused at a limit")         \
	X(dns_failures, "Names whose resolution failed, timed out or was bogus")

/* Sites whose names collide share their limits. */
struct site_slot {
	struct bucket bucket;
	uint32_t flights;
};

struct resolver {
	struct dns dns;
	struct loop *loop;
	struct dns_backend *backend;
	uint32_t rate;
	struct dns_cache cache;
	struct map open; /* the flights that a look-up can still join */
	struct link flights;
	size_t flight_count;
	struct dns_counters {
		DNS_COUNTERS(COUNTER_FIELD)
	} counters;
	struct site_slot sites[SITE_SLOTS];
};

/* A name's A and AAAA queries. Neither library can cancel one, so it lasts until both end. */
struct flight {
	struct resolver *resolver;
	struct site_slot *site;
	struct map_node node;
	struct link link, lookups;
	size_t lookup_count;
	bool open, concluded;
	struct timer timer;
	struct dns_question question;
	struct leg {
		struct dns_query query;
		struct flight *flight;
		bool back;
		struct dns_result result;
	} legs[2];
};

struct dns_lookup {
	struct link link;
	struct flight *flight;
	dns_done *done;
	void *ctx;
	uint8_t *scope;
};

static struct resolver *resolver_of(const struct dns *dns)
{
	return CONTAINER_OF(dns, struct resolver, dns);
}

static void flight_close(struct flight *flight)
{
	if (flight->open)
		map_remove(&flight->resolver->open, &flight->node);
	flight->open = false;
}

static void flight_free(struct flight *flight)
{
	flight->resolver->flight_count--;
	flight->site->flights--;
	timer_stop(&flight->timer);
	list_remove(&flight->link);
	free(flight);
}

static bool flight_is_back(const struct flight *flight)
{
	return flight->legs[0].back && flight->legs[1].back;
}

/* The families take turns, so that a long list of one cannot crowd out the other. */
static void combine(const struct dns_result *a, const struct dns_result *b, struct dns_result *both)
{
	*both = (struct dns_result){.scope = MAX(a->scope, b->scope), .ttl = MIN(a->ttl, b->ttl)};
	for (size_t i = 0; i < DNS_ADDRS_MAX; i++) {
		if (i < a->count && both->count < DNS_ADDRS_MAX)
			both->addrs[both->count++] = a->addrs[i];
		if (i < b->count && both->count < DNS_ADDRS_MAX)
			both->addrs[both->count++] = b->addrs[i];
	}
	both->failed = !both->count && (a->failed || b->failed);
}

static void cancel(UNUSED struct dns *dns, struct dns_lookup *lookup)
{
	lookup->flight->lookup_count--;
	list_remove(&lookup->link);
	free(lookup);
}

static void deliver(const struct dns_lookup *lookup, const struct dns_result *result)
{
	if (lookup->scope)
		*lookup->scope = result->scope;
	lookup->done(lookup->ctx, result->addrs, result->count, result->failed);
}

static void flight_conclude(struct flight *flight)
{
	struct resolver *resolver = flight->resolver;
	struct dns_result result;

	combine(&flight->legs[0].result, &flight->legs[1].result, &result);
	resolver->counters.dns_failures += result.failed;
	if (flight->open)
		dns_cache_put(&resolver->cache, &flight->question,
		              clock_now(&resolver->loop->clock), &result);
	flight_close(flight);
	flight->concluded = true;
	while (!list_empty(&flight->lookups)) {
		struct dns_lookup *first = LIST_HEAD_OF(&flight->lookups, struct dns_lookup, link);
		struct dns_lookup lookup = *first;

		cancel(&resolver->dns, first);
		deliver(&lookup, &result);
	}
}

static void flight_due(void *ctx)
{
	struct flight *flight = ctx;

	if (!flight->concluded)
		flight_conclude(flight);
	if (flight_is_back(flight))
		flight_free(flight);
}

/* The timer does the rest, so that no caller's code runs inside a library's callback. */
static void leg_answered(struct dns_query *query, const uint8_t *message, size_t len)
{
	struct leg *leg = CONTAINER_OF(query, struct leg, query);

	leg->back = true;
	dns_result_parse(query, message, len, &leg->result);
	if (flight_is_back(leg->flight))
		timer_start(&leg->flight->timer, 0);
	else if (leg->result.count)
		timer_hasten(&leg->flight->timer, OTHER_FAMILY_WAIT);
}

static struct flight *flight_find(const struct resolver *resolver,
                                  const struct dns_question *question)
{
	MAP_EACH (struct flight, flight, &resolver->open, dns_question_hash(question), node) {
		if (name_equal(&flight->question.name, &question->name) &&
		    prefix_equal(&flight->question.subnet, &question->subnet))
			return flight;
	}
	return NULL;
}

static void flight_ask(struct flight *flight)
{
	struct dns_backend *backend = flight->resolver->backend;

	for (size_t i = 0; i < ARRAY_LEN(flight->legs); i++) {
		struct leg *leg = &flight->legs[i];

		leg->query =
		        (struct dns_query){&flight->question, i ? DNS_AAAA : DNS_A, leg_answered};
		leg->flight = flight;
		dns_result_parse(&leg->query, NULL, 0, &leg->result);
		backend->ask(backend, &leg->query);
	}
}

/* NULL at a limit. */
static struct flight *flight_start(struct resolver *resolver, const struct dns_question *question,
                                   const char *site_name)
{
	struct clock *clock = &resolver->loop->clock;
	struct site_slot *site =
	        &resolver->sites[hash_bytes(0, site_name, strlen(site_name)) % SITE_SLOTS];

	if (resolver->flight_count >= FLIGHTS_MAX || site->flights >= SITE_FLIGHTS_MAX ||
	    !bucket_take(&site->bucket, clock_now(clock), resolver->rate))
		return NULL;
	struct flight *flight = NEW(struct flight);

	*flight = (struct flight){resolver, site, .open = true, .question = *question};
	resolver->flight_count++;
	resolver->counters.dns_lookups++;
	site->flights++;
	list_init(&flight->lookups);
	list_append(&resolver->flights, &flight->link);
	map_insert(&resolver->open, &flight->node, dns_question_hash(question));
	timer_init(&flight->timer, clock, flight_due, flight);
	timer_start(&flight->timer, DEADLINE);
	flight_ask(flight);
	return flight;
}

/* What the answer can depend on. */
static struct dns_question essence(const struct resolver *resolver,
                                   const struct dns_question *asked)
{
	struct dns_question question = {asked->name};

	if (resolver->backend && resolver->backend->sends_subnet && asked->subnet.addr.afi) {
		struct prefix subnet = prefix_subnet(0, &asked->subnet.addr);

		question.subnet = prefix_cut(&subnet, MIN(subnet.len, asked->subnet.len));
	}
	return question;
}

static struct dns_lookup *resolve(struct dns *dns, const struct dns_question *asked, dns_done *done,
                                  void *ctx)
{
	struct resolver *resolver = resolver_of(dns);
	struct dns_question question = essence(resolver, asked);
	struct dns_lookup caller = {.done = done, .ctx = ctx, .scope = asked->scope};
	struct dns_result known;

	if (dns_cache_get(&resolver->cache, &question, clock_now(&resolver->loop->clock), &known)) {
		resolver->counters.dns_cache_hits++;
		deliver(&caller, &known);
		return NULL;
	}
	struct flight *joined = flight_find(resolver, &question);
	struct flight *flight = joined ? joined : flight_start(resolver, &question, asked->site);

	if (!flight || flight->lookup_count >= FLIGHT_LOOKUPS_MAX) {
		resolver->counters.dns_limited++;
		done(ctx, NULL, 0, true);
		return NULL;
	}
	struct dns_lookup *lookup = NEW(struct dns_lookup);

	*lookup = caller;
	lookup->flight = flight;
	list_append(&flight->lookups, &lookup->link);
	flight->lookup_count++;
	resolver->counters.dns_merged += joined != NULL;
	return lookup;
}

struct dns *dns_new(struct loop *loop)
{
	struct resolver *resolver = NEW(struct resolver);

	resolver->dns = (struct dns){resolve, cancel};
	resolver->loop = loop;
	list_init(&resolver->flights);
	list_init(&resolver->cache.by_use);
	return &resolver->dns;
}

void dns_use(struct dns *dns, struct dns_backend *backend, uint32_t rate)
{
	struct resolver *resolver = resolver_of(dns);

	LIST_EACH (struct flight, flight, &resolver->flights, link)
		flight_close(flight);
	if (resolver->backend)
		resolver->backend->free(resolver->backend);
	dns_cache_clear(&resolver->cache);
	resolver->backend = backend;
	resolver->rate = backend ? rate : 0;
}

void dns_free(struct dns *dns)
{
	if (!dns)
		return;
	dns_use(dns, NULL, 0);
	LIST_EACH (struct flight, flight, &resolver_of(dns)->flights, link)
		flight_free(flight);
	free(resolver_of(dns));
}

bool dns_configure(struct dns *dns, const struct dns_conf *conf, struct error *error)
{
	struct loop *loop = resolver_of(dns)->loop;
	struct dns_backend *backend = NULL;

	if (conf->rate) {
		backend =
		        (conf->servers.count ? dns_stub_new : dns_recursor_new)(loop, conf, error);
		if (!backend)
			return false;
	}
	dns_use(dns, backend, conf->rate);
	return true;
}

void dns_stats(const struct dns *dns, struct stats *stats)
{
	const struct resolver *resolver = resolver_of(dns);
	const struct dns_counters *counters = &resolver->counters;

	DNS_COUNTERS(COUNTER_REPORT)
	stats_gauge(stats, "dns_cache_entries", "Names in the DNS cache", NULL, NULL,
	            resolver->cache.map.count);
}
