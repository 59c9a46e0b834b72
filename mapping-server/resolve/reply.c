#include "mapping-server/resolve/reply.h"

#include "mapping-server/resolve/rights.h"
#include "mapping-server/revocations.h"
#include "wire/reply.h"

/* RFC 9301, 8.3. */
#define NEGATIVE_TTL_OUTSIDE 15
#define NEGATIVE_TTL_INSIDE 1
#define REFUSAL_TTL 1
/* Mappings looked at for one name. */
#define ZONE_STEPS_MAX 256
#define RECORD_COUNT_AT 3

struct mark {
	size_t len, count;
};

static struct mark mark_of(const struct reply *reply)
{
	return (struct mark){reply->writer.len, reply->count};
}

static bool take_back(struct reply *reply, struct mark mark)
{
	writer_rewind(&reply->writer, mark.len);
	patch_uint(&reply->writer, RECORD_COUNT_AT, mark.count, 1);
	reply->count = mark.count;
	return false;
}

static bool add(struct reply *reply, const struct record *record)
{
	for (size_t i = 0; i < reply->count; i++)
		if (prefix_equal(&reply->sent[i], &record->eid))
			return true;
	if (reply->count == REPLY_RECORDS_MAX || !map_reply_add(&reply->writer, record))
		return false;
	reply->sent[reply->count++] = record->eid;
	return true;
}

void reply_begin(struct reply *reply, const struct requester *requester)
{
	reply->resolver = requester->resolver;
	reply->requester = requester;
	reply->writer = WRITER_OF(reply->bytes);
	reply->count = 0;
	reply->avoid_ttl_0 = false;
	map_reply_begin(&reply->writer, requester->nonce, false);
}

/* A mirrored mapping that lies around prefixes of our sites does not hold inside them. */
static bool surrounds_site(const struct table *table, const struct mapping *mapping)
{
	if (!mapping_mirrored(mapping))
		return false;
	struct prefix eid = tree_prefix(&mapping->node);

	return sites_lie_inside(table->sites, &eid);
}

static const struct mapping *longest_match(const struct table *table, const struct prefix *eid)
{
	const struct mapping *match = tree_match(&table->tree, eid);
	struct prefix host = prefix_host(eid->iid, &eid->addr);

	return match && surrounds_site(table, match) && sites_by_eid(table->sites, &host) ? NULL
	                                                                                  : match;
}

const struct mapping *reply_match(const struct table *table, const struct prefix *eid)
{
	const struct mapping *match = longest_match(table, eid);
	struct prefix host = prefix_host(eid->iid, &eid->addr);

	return match || eid->len == host.len ? match : longest_match(table, &host);
}

/* TTL 0 keeps routers from caching the absence of a site that has had no time to register. */
static uint32_t negative_ttl(const struct map_resolver *resolver, const struct prefix *host)
{
	if (not_yet_known(resolver->startup, resolver->mirrors, host))
		return 0;
	if (sites_by_eid(resolver->sites, host) || mirrors_cover(resolver->mirrors, host))
		return NEGATIVE_TTL_INSIDE;
	return NEGATIVE_TTL_OUTSIDE;
}

void reply_negative(const struct map_resolver *resolver, const struct question *question,
                    struct record *record)
{
	struct prefix host = prefix_host(question->eid.iid, &question->eid.addr);
	struct prefix unmapped = tree_uniform(&resolver->table->tree, &host);
	struct prefix one_site = tree_uniform(&resolver->sites->prefixes, &host);

	*record = (struct record){
	        .eid = unmapped.len > one_site.len ? unmapped : one_site,
	        .ttl = negative_ttl(resolver, &host),
	        .action = ACTION_FORWARD_NATIVELY,
	        .lcaf = question->lcaf,
	};

	mirrors_narrow(resolver->mirrors, &host, &record->eid);
}

bool reply_refuse(struct reply *reply, const struct question *question)
{
	struct prefix host = prefix_host(question->eid.iid, &question->eid.addr);

	if (rights_cover(reply->requester, &host))
		return false;
	rights_note_refusal(reply->requester, &host);
	add(reply,
	    &(struct record){
	            host, rights_unsure(reply->resolver) && !reply->avoid_ttl_0 ? 0 : REFUSAL_TTL,
	            .action = ACTION_DROP_AUTH, .lcaf = question->lcaf});
	return true;
}

/* Cuts a prefix around a public address down to what the requester may see. */
static void keep_to_rights(const struct reply *reply, const struct prefix *eid,
                           struct prefix *around)
{
	struct prefix host = prefix_host(eid->iid, &eid->addr);

	if (!rights_cover(reply->requester, around))
		prefix_narrow_private(&host, around);
}

/* The requester will drop its mapping unless the TTL is 0. */
static void weigh_denial(const struct map_resolver *resolver, const struct prefix *eid,
                         struct record *record)
{
	if (startup_may_grow(resolver->startup, eid)) {
		record->ttl = 0;
		return;
	}
	const struct prefix *named = record_kind(record) == RECORD_NOT_YET_KNOWN
	                                     ? revocations_named(resolver->env->revocations, eid)
	                                     : NULL;

	if (!named)
		return;
	record->ttl = NEGATIVE_TTL_INSIDE;
	if (named->len > record->eid.len)
		record->eid = *named;
}

static void add_negative(struct reply *reply, const struct question *question)
{
	struct record record;

	reply_negative(reply->resolver, question, &record);
	keep_to_rights(reply, &question->eid, &record.eid);
	if (reply->requester->solicited)
		weigh_denial(reply->resolver, &question->eid, &record);
	if (record_kind(&record) == RECORD_NOT_YET_KNOWN && reply->avoid_ttl_0)
		record.ttl = NEGATIVE_TTL_INSIDE;
	reply->resolver->env->counters.negative_replies += add(reply, &record);
}

void reply_add_uniform(struct reply *reply, const struct prefix *eid, bool lcaf,
                       void (*describe)(const struct mapping *, struct record *))
{
	const struct tree *tree = &reply->resolver->table->tree;
	struct prefix host = prefix_host(eid->iid, &eid->addr);
	const struct mapping *match = longest_match(reply->resolver->table, &host);
	struct record record;

	if (!match) {
		add_negative(reply, &(struct question){host, lcaf});
		return;
	}
	describe(match, &record);
	record.eid = tree_uniform(tree, &host);
	if (surrounds_site(reply->resolver->table, match)) {
		struct prefix outside = tree_uniform(&reply->resolver->sites->prefixes, &host);

		record.eid = outside.len > record.eid.len ? outside : record.eid;
	}
	keep_to_rights(reply, &host, &record.eid);
	record.lcaf = lcaf;
	add(reply, &record);
}

/* A mapping's more-specifics, then the mapping itself, and the shortest TTL among them. */
struct nested {
	const struct mapping *at[REPLY_RECORDS_MAX];
	size_t count;
	uint32_t ttl;
};

/* False if they are too many, or we may not answer for one of them. */
static bool gather(const struct tree *tree, const struct mapping *match, struct nested *nested)
{
	struct prefix eid = tree_prefix(&match->node);
	struct tree_walk walk;
	struct record record;

	nested->count = 0;
	nested->ttl = UINT32_MAX;
	TREE_EACH (const struct mapping, mapping, tree, &eid, walk) {
		if (nested->count == REPLY_RECORDS_MAX || !mapping_proxied(mapping))
			return false;
		nested->at[nested->count++] = mapping;
		mapping_record(mapping, &record);
		nested->ttl = MIN(nested->ttl, record.ttl);
	}
	return true;
}

/* RFC 9301, 5.5: all get one TTL, so that the cover never outlives what lies inside it. */
static bool add_nested(struct reply *reply, const struct mapping *match, bool lcaf,
                       bool match_first)
{
	struct mark mark = mark_of(reply);
	struct prefix eid = tree_prefix(&match->node);
	struct nested nested;
	struct record record;

	if (!rights_cover(reply->requester, &eid))
		return false;
	if (tree_node_is_leaf(&match->node)) {
		mapping_offer(match, &record);
		record.lcaf = lcaf;
		return add(reply, &record);
	}
	if (!gather(&reply->resolver->table->tree, match, &nested))
		return false;
	for (size_t i = 0; i < nested.count; i++) {
		mapping_record(nested.at[(i + nested.count - match_first) % nested.count], &record);
		record.ttl = nested.ttl;
		record.lcaf = lcaf;
		if (!add(reply, &record))
			return take_back(reply, mark);
	}
	return true;
}

void reply_add_match(struct reply *reply, const struct question *question,
                     const struct mapping *match)
{
	if (!match)
		add_negative(reply, question);
	else if (!add_nested(reply, match, question->lcaf, true))
		reply_add_uniform(reply, &question->eid, question->lcaf, mapping_offer);
}

void reply_add_addresses(struct reply *reply, uint32_t iid, const struct addr *addrs, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		struct prefix host = prefix_host(iid, &addrs[i]);
		const struct mapping *match = longest_match(reply->resolver->table, &host);

		if (match && rights_cover(reply->requester, &host) &&
		    !add_nested(reply, match, false, false))
			reply_add_uniform(reply, &host, false, mapping_offer);
	}
}

/* The mapping has the zone's name, or lies inside a mapping that does. */
static bool in_zone(const struct table *table, const struct mapping *mapping,
                    const struct zone *zone)
{
	while (mapping && !tags_have_name(table_state(table, mapping).tags, &zone->name, false)) {
		struct prefix eid = tree_prefix(&mapping->node);

		mapping = tree_parent(&table->tree, &eid);
	}
	return mapping;
}

bool reply_add_zone(struct reply *reply, const struct zone *zone, uint32_t iid)
{
	const struct table *table = reply->resolver->table;
	struct mark mark = mark_of(reply);
	struct tree_walk walk;
	struct record record;
	size_t steps = 0;

	for (const struct prefix *scope = NULL; (scope = zone_next(zone, iid, scope));) {
		if (++steps > ZONE_STEPS_MAX)
			return take_back(reply, mark);
		if (!rights_cover(reply->requester, scope)) {
			rights_note_refusal(reply->requester, scope);
			continue;
		}
		TREE_EACH (const struct mapping, mapping, &table->tree, scope, walk) {
			mapping_offer(mapping, &record);
			if (++steps > ZONE_STEPS_MAX ||
			    (in_zone(table, mapping, zone) && !add(reply, &record)))
				return take_back(reply, mark);
		}
	}
	return true;
}
