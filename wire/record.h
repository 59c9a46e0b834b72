/* The mapping record (RFC 9301, 5.4), and the addresses in it. */
#pragma once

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

/* With our defaults. */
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
	uint32_t ttl;      /* minutes */
	uint16_t version;
	uint8_t action;
	bool authoritative;
	bool lcaf; /* the EID is in an Instance ID LCAF even for instance 0 */
	uint8_t locator_count;
	struct locator locators[LOCATORS_MAX];
};

static inline bool record_is_withdrawal(const struct record *record)
{
	return record->ttl == 0;
}

/* Only the ETR may answer for this prefix. */
static inline bool record_is_hint(const struct record *record)
{
	return record->ttl && !record->locator_count && record->action == ACTION_SEND_MAP_REQUEST;
}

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
	unsigned count; /* still to come */
};

bool records_parse(struct reader *r, unsigned count, struct records *records);
/*
 * For a stream, which an unknown LCAF must not end. records_next() then gives a record with such
 * a locator as a hint, and passes over one with such an EID.
 */
bool records_parse_leniently(struct reader *r, unsigned count, struct records *records);
bool records_next(struct records *records, struct record *record);

/* An AFI and its address. */
void addr_put(struct writer *w, const struct addr *addr);
/* The same, or inside an Instance ID LCAF (RFC 8060, 4.1). Gives a host prefix. */
struct prefix eid_get(struct reader *r, bool *lcaf);
/* The same, cut to a mask length that must suit it. It must have an address. */
struct prefix eid_prefix_get(struct reader *r, unsigned len, bool *lcaf);
void eid_put(struct writer *w, const struct prefix *eid, bool lcaf);
