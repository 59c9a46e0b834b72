/* Look-ups: the cache first, then a resolution already under way, then a new one within limits. */
#include "mapping-server/dns/dns.h"

#include <stdlib.h>

#include "base/containers/limit.h"
#include "base/mem.h"
#include "mapping-server/dns/cache.h"
#include "wire/answer.h"

#define DEADLINE (4 * SECOND)
#define OTHER_FAMILY_WAIT (500 * MSEC) /* once one family has given addresses */
#define DISPLACE_AFTER SECOND
#define RESOLUTIONS_MAX 1024
#define SITE_RESOLUTIONS_MAX 256
#define RESOLUTION_LOOKUPS_MAX 256
#define SITE_SLOTS 4096

#define DNS_COUNTERS(X)                                       \
	X(dns_lookups, "Names resolved in DNS")               \
	X(dns_cache_hits, "Look-ups answered from the cache") \
	X(dns_merged, "Look-ups that joined an equal one")    \
	X(dns_limited, "Look-ups refused at a limit")         \
	X(dns_failures, "Names whose resolution failed, timed out or was bogus")

/* The limits of a site. Sites whose names have the same hash share them. */
struct site_slot {
	struct bucket bucket;
	uint32_t resolutions;
};

struct resolver {
	struct dns dns;
	struct loop *loop;
	struct dns_backend *backend;
	uint32_t rate;
	struct dns_cache cache;
	struct map open;         /* the resolutions that a look-up can still join */
	struct link resolutions; /* those that count towards the limits, the oldest first */
	size_t resolution_count;
	struct link stopped; /* those whose result is about to be delivered */
	struct dns_counters {
		DNS_COUNTERS(COUNTER_FIELD)
	} counters;
	struct site_slot sites[SITE_SLOTS];
};

/* A name's A and AAAA queries. */
struct resolution {
	struct resolver *resolver;
	struct site_slot *site;
	struct map_node node;
	struct link link, lookups;
	size_t lookup_count;
	bool open, stopped;
	usec started;
	struct timer timer;
	struct dns_question question;
	struct family_query {
		struct dns_query query;
		struct resolution *resolution;
		bool answered;
		struct dns_result result;
	} families[2];
};

struct dns_lookup {
	struct link link;
	struct resolution *resolution;
	dns_done *done;
	void *ctx;
	uint8_t *scope;
};

static struct resolver *resolver_of(const struct dns *dns)
{
	return CONTAINER_OF(dns, struct resolver, dns);
}

static void resolution_close(struct resolution *resolution)
{
	if (resolution->open)
		map_remove(&resolution->resolver->open, &resolution->node);
	resolution->open = false;
}

/* Gives up its queries and its place in the limits. What has come is delivered by its timer. */
static void resolution_stop(struct resolution *resolution)
{
	struct resolver *resolver = resolution->resolver;

	if (resolution->stopped)
		return;
	resolution->stopped = true;
	for (size_t i = 0; i < ARRAY_LEN(resolution->families); i++)
		if (!resolution->families[i].answered)
			resolver->backend->cancel(resolver->backend,
			                          &resolution->families[i].query);
	resolver->resolution_count--;
	resolution->site->resolutions--;
	list_append(&resolver->stopped, &resolution->link);
	timer_start(&resolution->timer, 0);
}

static void resolution_free(struct resolution *resolution)
{
	timer_stop(&resolution->timer);
	list_remove(&resolution->link);
	free(resolution);
}

static bool resolution_is_answered(const struct resolution *resolution)
{
	return resolution->families[0].answered && resolution->families[1].answered;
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
	lookup->resolution->lookup_count--;
	list_remove(&lookup->link);
	free(lookup);
}

static void deliver(const struct dns_lookup *lookup, const struct dns_result *result)
{
	if (lookup->scope)
		*lookup->scope = result->scope;
	lookup->done(lookup->ctx, result->addrs, result->count, result->failed);
}

static void resolution_conclude(void *ctx)
{
	struct resolution *resolution = ctx;
	struct resolver *resolver = resolution->resolver;
	struct dns_result result;

	resolution_stop(resolution);
	combine(&resolution->families[0].result, &resolution->families[1].result, &result);
	resolver->counters.dns_failures += result.failed;
	if (resolution->open)
		dns_cache_put(&resolver->cache, &resolution->question,
		              clock_now(&resolver->loop->clock), &result);
	resolution_close(resolution);
	while (!list_empty(&resolution->lookups)) {
		struct dns_lookup *first =
		        LIST_HEAD_OF(&resolution->lookups, struct dns_lookup, link);
		struct dns_lookup lookup = *first;

		cancel(&resolver->dns, first);
		deliver(&lookup, &result);
	}
	resolution_free(resolution);
}

/* The timer does the rest, so that no caller's code runs inside a library's callback. */
static void query_answered(struct dns_query *query, const uint8_t *message, size_t len)
{
	struct family_query *family = CONTAINER_OF(query, struct family_query, query);

	family->answered = true;
	dns_result_parse(query, message, len, &family->result);
	if (resolution_is_answered(family->resolution))
		timer_start(&family->resolution->timer, 0);
	else if (family->result.count)
		timer_hasten(&family->resolution->timer, OTHER_FAMILY_WAIT);
}

static struct resolution *resolution_find(const struct resolver *resolver,
                                          const struct dns_question *question)
{
	MAP_EACH (struct resolution, resolution, &resolver->open, dns_question_hash(question),
	          node) {
		if (name_equal(&resolution->question.name, &question->name) &&
		    prefix_equal(&resolution->question.subnet, &question->subnet))
			return resolution;
	}
	return NULL;
}

static void resolution_ask(struct resolution *resolution)
{
	struct dns_backend *backend = resolution->resolver->backend;

	for (size_t i = 0; i < ARRAY_LEN(resolution->families); i++) {
		struct family_query *family = &resolution->families[i];

		family->query = (struct dns_query){&resolution->question, i ? DNS_AAAA : DNS_A,
		                                   query_answered};
		family->resolution = resolution;
		dns_result_parse(&family->query, NULL, 0, &family->result);
		backend->ask(backend, &family->query);
	}
}

/*
 * At a limit on what is under way, a name that has had its chance makes room for a new one.
 * Otherwise the names of one silent zone would keep out all others.
 */
static bool make_room(struct resolver *resolver, const struct site_slot *site, usec now)
{
	bool site_full = site->resolutions >= SITE_RESOLUTIONS_MAX;

	if (!site_full && resolver->resolution_count < RESOLUTIONS_MAX)
		return true;
	LIST_EACH (struct resolution, resolution, &resolver->resolutions, link) {
		if (now - resolution->started < DISPLACE_AFTER)
			break;
		if (!site_full || resolution->site == site) {
			resolution_stop(resolution);
			return true;
		}
	}
	return false;
}

/* NULL at a limit. */
static struct resolution *resolution_start(struct resolver *resolver,
                                           const struct dns_question *question,
                                           const char *site_name)
{
	struct clock *clock = &resolver->loop->clock;
	usec now = clock_now(clock);
	struct site_slot *site =
	        &resolver->sites[hash_bytes(0, site_name, strlen(site_name)) % SITE_SLOTS];

	if (!bucket_take(&site->bucket, now, resolver->rate) || !make_room(resolver, site, now))
		return NULL;
	struct resolution *resolution = NEW(struct resolution);

	*resolution = (struct resolution){resolver, site, .open = true, .started = now,
	                                  .question = *question};
	resolver->resolution_count++;
	resolver->counters.dns_lookups++;
	site->resolutions++;
	list_init(&resolution->lookups);
	list_append(&resolver->resolutions, &resolution->link);
	map_insert(&resolver->open, &resolution->node, dns_question_hash(question));
	timer_init(&resolution->timer, clock, resolution_conclude, resolution);
	timer_start(&resolution->timer, DEADLINE);
	resolution_ask(resolution);
	return resolution;
}

/* The question without the parts that cannot affect its answer. */
static struct dns_question normalise(const struct resolver *resolver,
                                     const struct dns_question *asked)
{
	struct dns_question question = {asked->name};

	if (resolver->backend && resolver->backend->sends_subnet && asked->subnet.len) {
		struct prefix subnet = prefix_subnet(0, &asked->subnet.addr);

		question.subnet = prefix_cut(&subnet, MIN(subnet.len, asked->subnet.len));
	}
	return question;
}

static struct dns_lookup *resolve(struct dns *dns, const struct dns_question *asked, dns_done *done,
                                  void *ctx)
{
	struct resolver *resolver = resolver_of(dns);
	struct dns_question question = normalise(resolver, asked);
	struct dns_lookup caller = {.done = done, .ctx = ctx, .scope = asked->scope};
	struct dns_result known;

	if (dns_cache_get(&resolver->cache, &question, clock_now(&resolver->loop->clock), &known)) {
		resolver->counters.dns_cache_hits++;
		deliver(&caller, &known);
		return NULL;
	}
	struct resolution *joined = resolution_find(resolver, &question);
	struct resolution *resolution =
	        joined ? joined : resolution_start(resolver, &question, asked->site);

	if (!resolution || resolution->lookup_count >= RESOLUTION_LOOKUPS_MAX) {
		resolver->counters.dns_limited++;
		done(ctx, NULL, 0, true);
		return NULL;
	}
	struct dns_lookup *lookup = NEW(struct dns_lookup);

	*lookup = caller;
	lookup->resolution = resolution;
	list_append(&resolution->lookups, &lookup->link);
	resolution->lookup_count++;
	resolver->counters.dns_merged += joined != NULL;
	return lookup;
}

struct dns *dns_new(struct loop *loop)
{
	struct resolver *resolver = NEW(struct resolver);

	resolver->dns = (struct dns){resolve, cancel};
	resolver->loop = loop;
	list_init(&resolver->resolutions);
	list_init(&resolver->stopped);
	list_init(&resolver->cache.by_use);
	return &resolver->dns;
}

void dns_use(struct dns *dns, struct dns_backend *backend, uint32_t rate)
{
	struct resolver *resolver = resolver_of(dns);

	LIST_EACH (struct resolution, resolution, &resolver->resolutions, link)
		resolution_stop(resolution);
	LIST_EACH (struct resolution, resolution, &resolver->stopped, link)
		resolution_close(resolution);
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
	LIST_EACH (struct resolution, resolution, &resolver_of(dns)->stopped, link)
		resolution_free(resolution);
	free(resolver_of(dns));
}

bool dns_configure(struct dns *dns, const struct dns_conf *conf, struct error *error)
{
	struct loop *loop = resolver_of(dns)->loop;
	struct dns_backend *backend = NULL;

	if (conf->rate) {
		backend = conf->servers.count ? dns_stub_new(loop, conf)
		                              : dns_recursor_new(loop, conf, error);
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
