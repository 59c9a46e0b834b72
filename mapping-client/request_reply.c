#include "mapping-client/request_reply.h"

#include <stdlib.h>

#include "base/log.h"
#include "mapping-client/request.h"

#define UNANSWERED_TTL 1 /* minutes */
/* How long a refused look-up waits for our registration. */
#define REGISTRATION_WAIT (3 * SECOND)
/* A cache of more entries takes long to review, and is searched so often a second instead. */
#define PURGE_FROM 512
#define PURGE_RATE 4

/* The records, most specific first: none may enter the cache before those that it would hide. */
struct sorted {
	size_t count;
	struct place {
		struct prefix eid;
		struct records at;
	} places[UINT8_MAX];
};

static int longer_first(const void *a, const void *b)
{
	return ((const struct place *)b)->eid.len - ((const struct place *)a)->eid.len;
}

static void sort_records(struct records records, struct sorted *sorted)
{
	struct record record;

	sorted->count = 0;
	for (struct records at = records; records_next(&records, &record); at = records)
		if (record.eid.addr.afi != AFI_NONE)
			sorted->places[sorted->count++] = (struct place){record.eid, at};
	qsort(sorted->places, sorted->count, sizeof(*sorted->places), longer_first);
}

static void read_place(const struct place *place, struct record *record)
{
	struct records at = place->at;

	records_next(&at, record);
}

static const struct place *longest_around(const struct sorted *sorted, const struct prefix *eid,
                                          size_t from)
{
	for (size_t i = from; i < sorted->count; i++)
		if (prefix_covers(&sorted->places[i].eid, eid))
			return &sorted->places[i];
	return NULL;
}

/* Some servers answer with a negative prefix beside the address. It holds for the address alone. */
static void remember_address_alone(const struct request *request, const struct sorted *sorted,
                                   struct record *record)
{
	if (sorted->count)
		read_place(&sorted->places[0], record);
	if (!sorted->count || record->locator_count)
		*record = (struct record){.ttl = UNANSWERED_TTL, .action = ACTION_FORWARD_NATIVELY};
	record->eid = request->host;
}

/* Without LISP-SEC an ETR's word counts only near the address, and never for other prefixes. */
static void put_inside(const struct request *request, const struct sorted *sorted,
                       const struct prefix *eid, bool trusted, enum origin origin,
                       const struct records *reply)
{
	struct cache *cache = &request->client->cache;
	struct record record;

	for (const struct place *p = sorted->places; p < sorted->places + sorted->count; p++) {
		if (p->eid.len <= eid->len || !prefix_covers(eid, &p->eid))
			continue;
		if (trusted)
			read_place(p, &record);
		else if (tree_find(&cache->tree, &p->eid))
			continue;
		else
			record = (struct record){
			        .eid = p->eid, .ttl = 1, .action = ACTION_SEND_MAP_REQUEST};
		/* Nobody waits for these, so they displace nothing that is in use. */
		cache_put(cache, &record, origin == ORIGIN_MISS ? ORIGIN_REFRESH : origin, reply);
	}
}

/* A refresh that brings only a part of its entry leaves the rest without anybody's word. */
static void retire_wider(const struct request *request, const struct prefix *eid, bool always)
{
	struct cache *cache = &request->client->cache;
	const struct cache_entry *entry = cache_lookup(cache, &request->host);
	struct prefix own;

	if (request->origin != ORIGIN_REFRESH || request->settled || !entry)
		return;
	struct record withdrawal = {.eid = tree_prefix(&entry->node)};

	/* Where one host has moved away, the rest of the entry still holds. */
	always |= !entry->locators ||
	          (cache_own_address(cache, entry, &own) && prefix_equal(&own, &request->host));
	if (always && withdrawal.eid.len < eid->len)
		cache_put(cache, &withdrawal, ORIGIN_REFRESH, NULL);
}

/* A mapping may come at any moment: the site is not registered there, or is not yet known. */
static bool is_provisional(const struct record *record)
{
	return record_is_unmapped(record) && record->ttl <= UNANSWERED_TTL;
}

static bool says_the_same(const struct cache_entry *entry, const struct record *record)
{
	return entry && entry->locators && cache_agrees(entry, record);
}

static bool lies_in_a_mapping(const struct cache *cache, const struct cache_entry *entry)
{
	while (entry && !entry->locators) {
		struct prefix eid = tree_prefix(&entry->node);

		entry = tree_parent(&cache->tree, &eid);
	}
	return entry;
}

/* False if the cache stays as it is. */
static bool weigh(const struct request *request, const struct cache_entry *entry,
                  struct record *record)
{
	if (request->recheck && says_the_same(entry, record) &&
	    cache_is_subscribed(&request->client->cache, entry))
		return false;
	/* The next Map-Resolver may never have known the site. */
	if (request->confirmed && !record->locator_count)
		return false;
	if (record_is_refusal(record)) {
		record->ttl = UNANSWERED_TTL;
		record->eid = request->host;
		return !entry || cache_is_provisional(entry);
	}
	if (!is_provisional(record))
		return true;
	const struct cache *cache = &request->client->cache;

	/* No news is not a withdrawal: a mapping keeps its TTL unless it is in doubt. */
	if (record_kind(record) == RECORD_NOT_YET_KNOWN || !request->solicited) {
		if (entry && entry->locators)
			return false;
		if (lies_in_a_mapping(cache, tree_match(&cache->tree, &request->host)))
			record->eid = request->host;
	}
	record->ttl = UNANSWERED_TTL;
	return true;
}

/* The other prefixes of a site that is gone may lie anywhere, but they have its locators. */
static void purge_site(struct client *client, struct locset *locators)
{
	usec now = clock_now(client->net->clock);
	uint64_t key = hash_u64(map_seed(), (uintptr_t)locators);

	if (client->cache.tree.count < PURGE_FROM || recent_wait(&client->doubted, key, now) ||
	    !bucket_take(&client->review.purges, now, PURGE_RATE))
		return;
	recent_mark(&client->doubted, key, now + 2 * SECOND);
	locators->refs++;
	cache_drop_unreviewed(&client->cache, NULL, locators);
	locset_drop(&client->cache.sets, locators);
}

/* False if the answer to a review leaves the cache as it is. */
static bool conclude_review(const struct request *request, const struct record *record,
                            bool trusted)
{
	struct cache *cache = &request->client->cache;
	struct cache_entry *entry = cache_lookup(cache, &request->host);

	if (!entry || record_kind(record) == RECORD_NOT_YET_KNOWN || record_is_refusal(record))
		return !entry;
	entry->unreviewed = false;
	if (says_the_same(entry, record))
		return record->eid.len > tree_prefix(&entry->node).len;
	if (trusted && entry->locators && record_kind(record) == RECORD_NEGATIVE) {
		purge_site(request->client, entry->locators);
		cache_drop_unreviewed(cache, &record->eid, NULL);
	}
	return true;
}

static void install(const struct request *request, const struct map_reply *reply,
                    const struct sorted *sorted, bool trusted, struct record *record)
{
	struct cache *cache = &request->client->cache;
	const struct records *records = &reply->records;
	enum origin origin = request->origin;

	retire_wider(request, &record->eid, false);
	put_inside(request, sorted, &record->eid, trusted, origin, records);
	if (trusted && origin == ORIGIN_REFRESH && record_kind(record) == RECORD_MAPPING &&
	    !request->settled)
		cache_drop_inside(cache, record, records);
	/* The doubt is about one entry, so an ETR may overrule nothing around that. */
	bool overrules = request->recheck &&
	                 (trusted || !cache_drop_best(cache, &request->host, &record->eid));

	if (!(overrules ? cache_overrule(cache, &request->host, record, origin, records)
	                : cache_put(cache, record, origin, records))) {
		/*
		 * No room for the whole of it. A packet that waits, or that has met a denial, still
		 * gets its own address.
		 */
		const struct cache_entry *met = cache_lookup(cache, &request->host);

		record->eid = request->host;
		if (request->class == REQUEST_MISS || request->recheck || (met && !met->locators))
			cache_put(cache, record, ORIGIN_MISS, NULL);
		else if (request->solicited)
			retire_wider(request, &record->eid, true);
	}
	cache_drop_longer(cache, &request->host, &record->eid);
}

/* True if the request goes on: to another Map-Resolver, or again once we have registered. */
static bool outlives_refusal(struct request *request, const struct addr *from)
{
	struct client *client = request->client;
	const struct cache_entry *entry = cache_lookup(&client->cache, &request->host);
	bool is_news = !request->last_word && !(entry && cache_is_refusal(entry));
	bool registers = is_news && client->observer->refused &&
	                 client->observer->refused(client->ctx, &request->host);

	client->refused = true;
	client->counters.requests_refused++;
	log_limited(LEVEL_WARNING, "%s refuses us %s: " REFUSAL_ADVICE, ADDR_TEXT(from),
	            PREFIX_TEXT(&request->host));
	if (!request->settled && request_try_another(request))
		return true;
	return registers && request_has_tries_left(request) &&
	       clock_now(client->net->clock) - request->first_sent_at < REGISTRATION_WAIT;
}

/* False if the request goes on, as to another Map-Resolver, which may know better. */
static bool take_for_host(struct request *request, const struct map_reply *reply,
                          const struct sorted *sorted, const struct addr *from)
{
	struct client *client = request->client;
	bool trusted = request_was_sent_to(request, from);
	const struct place *best = longest_around(sorted, &request->host, 0);
	const struct cache_entry *entry = cache_lookup(&client->cache, &request->host);
	unsigned widest = client->settings.etr_widest[request->host.addr.afi == AFI_IPV6];
	struct record record;

	if (best)
		read_place(best, &record);
	else
		remember_address_alone(request, sorted, &record);
	if (record_is_refusal(&record) && outlives_refusal(request, from))
		return false;
	/* It may have redirected us because it lacks these addresses, so they are not yet known. */
	if (request->stand_in && record_is_unmapped(&record))
		record.ttl = 0;
	bool confirms = request->recheck && says_the_same(entry, &record);
	/* What was retrieved from one Map-Resolver may never have been known to the first. */
	bool denies_another = request->review && entry && entry->source && !record.locator_count;

	request->confirmed |= confirms;
	if (!request->settled && (is_provisional(&record) || confirms || denies_another) &&
	    request_try_another(request))
		return false;

	if (!trusted && record.eid.len < widest)
		record.eid = prefix_cut(&request->host, widest);
	client->counters.replies_narrowed += !best || record.eid.len != best->eid.len;
	/* The doubt was right, so others behind the same locator need not wait. */
	if (request->recheck && request->budget && record_kind(&record) == RECORD_MAPPING &&
	    !request->confirmed)
		*request->budget = (struct bucket){0};
	if (request->review && !conclude_review(request, &record, trusted))
		return true;
	if (weigh(request, cache_lookup(&client->cache, &request->host), &record))
		install(request, reply, sorted, trusted, &record);
	return true;
}

static void follow_hint(const struct request *by_name, const struct prefix *host)
{
	struct client *client = by_name->client;

	if (client_ask(client, host, &by_name->source.addr, ORIGIN_TRIGGER))
		((struct request *)tree_find(&client->by_host, host))->for_name = true;
}

static void take_for_name(const struct request *request, const struct map_reply *reply,
                          const struct sorted *sorted)
{
	struct client *client = request->client;
	struct record record;

	for (size_t i = 0; i < sorted->count; i++) {
		const struct prefix *eid = &sorted->places[i].eid;
		bool wanted =
		        !client->observer->wanted || client->observer->wanted(client->ctx, eid);

		if (eid->iid != request->source.iid ||
		    (!wanted && !longest_around(sorted, eid, i + 1)))
			continue;
		read_place(&sorted->places[i], &record);
		struct cache_entry *entry = tree_find(&client->cache.tree, eid);
		bool known =
		        record_is_hint(&record) && entry && cache_remaining(&client->cache, entry);
		struct prefix host;

		if (!known && !cache_put(&client->cache, &record, ORIGIN_TRIGGER, &reply->records))
			continue;
		entry = tree_match(&client->cache.tree, eid);
		if (!entry || !wanted)
			continue;
		if (!entry->hole)
			CLIENT_TELL(client, named, &request->source, entry);
		else if (record_is_hint(&record) && cache_own_address(&client->cache, entry, &host))
			follow_hint(request, &host);
	}
}

void request_answered(struct request *request, const struct map_reply *reply,
                      const struct addr *from)
{
	struct sorted sorted;

	sort_records(reply->records, &sorted);
	if (request->class == REQUEST_NAME)
		take_for_name(request, reply, &sorted);
	else if (!take_for_host(request, reply, &sorted, from))
		return;
	request_settle(request);
	request_free(request);
}
