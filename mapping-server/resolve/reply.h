/*
 * The records of a Map-Reply. None of them ever hides a more specific mapping that is left out, or
 * covers anything that the requester may not see (rights.h).
 */
#pragma once

#include "mapping-server/resolve/requester.h"

#define REPLY_RECORDS_MAX (LISP_DATAGRAM_MAX / 16)

struct reply {
	struct map_resolver *resolver;
	const struct requester *requester;
	struct writer writer;
	size_t count;
	bool avoid_ttl_0; /* the requester would keep a record with TTL 0 for ever */
	struct prefix sent[REPLY_RECORDS_MAX];
	uint8_t bytes[LISP_DATAGRAM_MAX];
};

void reply_begin(struct reply *reply, const struct requester *requester);

/* The longest mapping that covers the EID-prefix, or failing that its first address. */
const struct mapping *reply_match(const struct table *table, const struct prefix *eid);
/*
 * The record for the question's first address if nothing is mapped there: negative, or "not yet
 * known".
 */
void reply_negative(const struct map_resolver *resolver, const struct question *question,
                    struct record *record);
/*
 * False if the requester may see the question's first address. Else it adds a refusal for that
 * address alone, which is the same whatever the table holds.
 */
bool reply_refuse(struct reply *reply, const struct question *question);
/*
 * Adds the match and its more-specifics, or the uniform prefix if they do not fit or are not ours
 * to answer for. A NULL match adds a negative record.
 */
void reply_add_match(struct reply *reply, const struct question *question,
                     const struct mapping *match);
/*
 * Adds the uniform prefix: the widest around the EID that holds no other mapping. describe() makes
 * its record from the longest match.
 */
void reply_add_uniform(struct reply *reply, const struct prefix *eid, bool lcaf,
                       void (*describe)(const struct mapping *, struct record *));
/* For the addresses of a name: more-specifics come first, and nothing is negative. */
void reply_add_addresses(struct reply *reply, uint32_t iid, const struct addr *addrs, size_t count);
/* False, with the reply unchanged, if the zone's mappings do not fit. */
bool reply_add_zone(struct reply *reply, const struct zone *zone, uint32_t iid);
