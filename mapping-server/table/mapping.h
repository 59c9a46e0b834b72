/*
 * A mapping in the table. Each source of its prefix makes a claim on it, and
 * the claims decide its record:
 * - An ETR's claim beats the mapping file's, which beats a mirrored one.
 * - Of mirrored claims the newest wins, unless its server may have missed changes.
 * - The ETRs of a site merge their locators. Where the site has `merge = false`, the newest new or
 *   changed claim wins, and merges only if it and the other claim have the a bit.
 */
#pragma once

#include "mapping-server/sites.h"

/* The strongest first. */
enum owner_kind {
	OWNER_ETR,
	OWNER_STATIC,
	OWNER_MIRROR,
};

/* Who makes a claim. Embed it, and keep it and its site for as long as it has claims. */
struct owner {
	enum owner_kind kind;
	struct site *site; /* an ETR's */
	/*
	 * An ETR without an xTR-ID teaches us only this RLOC, the source of its messages: its
	 * nonces are kept by address, so a replay from another address would go unnoticed.
	 */
	const struct addr *own_rloc;
	size_t claims; /* kept by the table */
};

/* Many claims end together with their lease, such as those of a reliable session. */
struct lease;

struct claim {
	struct claim *next;
	struct owner *owner;
	struct locset *locators;
	struct lease *lease;
	uint32_t ttl;
	uint32_t expires; /* in clock_seconds() */
	uint16_t version;
	uint8_t action;
	uint8_t key; /* see site_keys.h; 0 unless an ETR made it */
	bool proxy_reply, merge;
};

struct mapping {
	struct tree_node node;
	struct claim *claims;            /* never NULL; the winner is first */
	const struct mapfile_tags *tags; /* the static line's, or NULL */
};

/* A claim ends with its lifetime or its lease, whichever is first. */
struct claim_terms {
	usec lifetime;                   /* 0 is no limit */
	struct lease *lease;             /* or NULL */
	bool proxy_reply;                /* the P bit */
	bool merge;                      /* the a bit */
	uint8_t key;                     /* the tag of the key that signed it */
	const struct mapfile_tags *tags; /* a static claim's; not copied */
};

/* The owner's claim, or NULL. `mapping` may be NULL. */
const struct claim *mapping_claim(const struct mapping *mapping, const struct owner *owner);
/* The claim takes part in the mapping's record. */
bool mapping_uses(const struct mapping *mapping, const struct claim *claim);
/* The winner's record, with the merged locators. */
void mapping_record(const struct mapping *mapping, struct record *record);
/* We may answer for it ourselves, with a proxy Map-Reply. */
bool mapping_proxied(const struct mapping *mapping);
/* Its record as we give it out: if only its ETR may answer, a hint to send a Map-Request. */
void mapping_offer(const struct mapping *mapping, struct record *record);

static inline bool mapping_mirrored(const struct mapping *mapping)
{
	return mapping->claims->owner->kind == OWNER_MIRROR;
}
