/* The mapping record (RFC 9301, 5.4). */
#pragma once

#include "wire/lcaf.h"
#include "wire/lisp.h"

/* Of a record with more, the parser keeps those with the best priorities. */
#define LOCATORS_MAX 32
#define LOCATOR_UNUSABLE 255 /* as a priority */
#define TTL_DEFAULT 1440     /* minutes */

enum locator_flag {
	LOCATOR_REACHABLE = 1,
	LOCATOR_PROBED = 2,
	LOCATOR_LOCAL = 4,
};

/* Has no padding, so locators compare and hash as bytes. */
struct locator {
	struct addr addr;
	uint8_t priority, weight, multicast_priority, multicast_weight, flags;
};

/* A reachable locator with the default priority and weight. */
static inline struct locator locator_of(const struct addr *addr)
{
	return (struct locator){*addr, 1, 100, LOCATOR_UNUSABLE, 0, LOCATOR_REACHABLE};
}

enum action {
	ACTION_NONE,
	ACTION_FORWARD_NATIVELY,
	ACTION_SEND_MAP_REQUEST,
	ACTION_DROP,
	ACTION_DROP_POLICY,
	ACTION_DROP_AUTH,
};

struct record {
	struct prefix eid; /* the parser clears host bits */
	uint32_t ttl;      /* minutes; the parser rounds seconds up */
	uint16_t version;
	uint8_t action;
	bool authoritative;
	bool lcaf; /* the EID is in an Instance ID LCAF even for instance 0 */
	uint8_t locator_count;
	struct locator locators[LOCATORS_MAX];
};

/* What a record says. Ask record_kind(), and do not test its TTL, locators and action. */
enum record_kind {
	RECORD_MAPPING,    /* encapsulate to these locators */
	RECORD_NEGATIVE,   /* there are no locators: forward natively or drop, as `action` says */
	RECORD_HINT,       /* a mapping exists, but only its ETR may answer for it */
	RECORD_WITHDRAWAL, /* forget this prefix */
	/*
	 * The server has just started, and cannot tell yet whether there is a mapping. Of a whole
	 * table, `partial` says the same in a Map-Bulk-Reply and in a Map-Subscribe-Ack.
	 */
	RECORD_NOT_YET_KNOWN,
};

/* The server has no mapping for the prefix, whether it is sure of that or not. */
static inline bool record_is_unmapped(const struct record *record)
{
	return !record->locator_count && record->action == ACTION_FORWARD_NATIVELY;
}

static inline enum record_kind record_kind(const struct record *record)
{
	if (!record->ttl)
		return record_is_unmapped(record) ? RECORD_NOT_YET_KNOWN : RECORD_WITHDRAWAL;
	if (record->locator_count)
		return RECORD_MAPPING;
	return record->action == ACTION_SEND_MAP_REQUEST ? RECORD_HINT : RECORD_NEGATIVE;
}

/*
 * Only an answer to a question can say "not yet known". In a registration, a push or a table, a
 * record of that form is a withdrawal like any other with TTL 0 (RFC 9301, 5.4).
 */
static inline bool record_is_withdrawal(const struct record *record)
{
	enum record_kind kind = record_kind(record);

	return kind == RECORD_WITHDRAWAL || kind == RECORD_NOT_YET_KNOWN;
}

/*
 * In a Map-Reply: the server will not tell this requester, so it says nothing of the mapping. With
 * TTL 0 the server has just started, and cannot tell yet whether the requester is a site's.
 */
static inline bool record_is_refusal(const struct record *record)
{
	return !record->locator_count && record->action == ACTION_DROP_AUTH && record->ttl <= 1;
}

#define REFUSAL_ADVICE                                                                            \
	"there, list this host in the rlocs of a site in that instance, or set answer-strangers " \
	"= true"

static inline bool record_is_hint(const struct record *record)
{
	return record_kind(record) == RECORD_HINT;
}

/*
 * False on an error, or if the record was passed over for its EID (see wire/lcaf.h). Adds 1 to
 * `skipped` for such a record, and else for each locator passed over. A record that so loses all
 * its locators becomes a hint, so that no wider prefix answers for it.
 */
bool record_get(struct reader *r, struct record *record, unsigned *skipped);
/* For a record that stands alone: to be passed over is WIRE_UNSUPPORTED. */
bool record_parse(struct reader *r, struct record *record);
/* Writes the locators in their order; they should be sorted by address. */
void record_put(struct writer *w, const struct record *record);
/* Appends the record if it fits, and else leaves the writer as it was. */
bool record_try_put(struct writer *w, const struct record *record);
/* The same, and counts it in the 8 bits of the writer's first word that lie above that shift. */
bool record_append(struct writer *w, const struct record *record, unsigned count_shift);

/* Records that a parser has checked. Copy the struct to walk them twice. */
struct records {
	struct reader bytes;
	unsigned count;   /* that records_next() has still to give */
	unsigned skipped; /* records and locators passed over, in all */
};

bool records_parse(struct reader *r, unsigned count, struct records *records);
bool records_next(struct records *records, struct record *record);

/* An EID-prefix as it came, from its AFI on, so that an answer can name one that we cannot use. */
struct raw_eid {
	uint8_t mask_len;
	struct reader bytes;
};

/* The EID-prefix of the first record, even if that was passed over. */
struct raw_eid records_first_eid(struct records records);
