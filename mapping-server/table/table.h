/*
 * The mapping table. Each source of a prefix makes a claim on it, and the claims decide its record:
 * - An ETR's claim beats the mapping file's, which beats a mirrored one.
 * - Of mirrored claims the newest wins, unless it is doubted.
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
	/* For an ETR without an xTR-ID, the only RLOC to learn: from elsewhere, a replay passes. */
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
	const struct mapfile_tags *tags; /* a static claim's; not copied */
};

/* A prefix as others see it. */
struct mapping_state {
	bool present, mirrored;
	const struct mapfile_tags *tags; /* or NULL */
};

struct table_change {
	struct prefix eid;
	const struct mapping *mapping; /* NULL if it is gone */
	const struct owner *by;        /* whose claim came, changed or went */
	struct mapping_state before, after;
	bool record_changed; /* else only its tags or its source did */
};

struct table {
	struct tree tree; /* of struct mapping; anyone may read it */
	size_t max;       /* of mappings */
	uint64_t expired; /* claims */

	/* Private. */
	struct clock *clock;
	const struct sites *sites;
	void (*changed)(void *ctx, const struct table_change *change);
	void *ctx;
	struct pool mappings, claims;
	struct map locsets;
	struct timer sweep;
	struct tree_walk sweep_walk;
	uint32_t next_due;
	bool sweeping;
};

/* changed() is called for each real change, never for a refresh. It must not change the table. */
void table_init(struct table *table, struct clock *clock, const struct sites *sites,
                void (*changed)(void *ctx, const struct table_change *change), void *ctx);
/* Drops every claim without calling anything. */
void table_clear(struct table *table);

#define CLAIMS_MAX 32 /* by ETRs, on one prefix */

/* Makes or replaces the owner's claim on record->eid; false without room. It checks no rights. */
bool table_claim(struct table *table, struct owner *owner, const struct record *record,
                 const struct claim_terms *terms);
void table_withdraw(struct table *table, struct owner *owner, const struct prefix *eid);
/* Walks the whole table, and withdraws each claim for which drop() is true. */
void table_prune(struct table *table,
                 bool (*drop)(void *ctx, const struct prefix *eid, const struct claim *claim),
                 void *ctx);

/* After a reload: lets the sites learn or forget their claims' locators, if `learn-rlocs` changed.
 */
void table_review_rlocs(struct table *table);

/* A new lease has no end. */
struct lease *lease_new(void);
/* Ends the lease after that span; a later call may move the end. NEVER takes it away. */
void lease_set(struct table *table, struct lease *lease, usec span);
/* As lease_set(), and the caller gives the lease up. Safe on NULL. */
void lease_end(struct table *table, struct lease *lease, usec span);

/* As lease_set(), but each claim then lives on for its own TTL. */
void lease_renew(struct table *table, struct lease *lease, usec span);
/* Its claims live for their TTL from now, unless that has begun already. */
void lease_lapse(struct table *table, struct lease *lease);
bool lease_is_used(const struct lease *lease);
/* Its claims may be out of date. True if that is news for some; then call table_rank_doubted(). */
bool lease_doubt(struct lease *lease);
bool claim_is_doubted(const struct claim *claim);
/* Walks the whole table, and puts each doubted claim behind the others. */
void table_rank_doubted(struct table *table);

/* The owner's claim, or NULL. `mapping` may be NULL. */
const struct claim *mapping_claim(const struct mapping *mapping, const struct owner *owner);
/* The claim takes part in the mapping's record. */
bool mapping_uses(const struct mapping *mapping, const struct claim *claim);
/* The winner's record, with the merged locators. */
void mapping_record(const struct mapping *mapping, struct record *record);
/* We may send a proxy Map-Reply for it. */
bool mapping_proxied(const struct mapping *mapping);
/* Its record as we give it out: if only its ETR may answer, a hint to send a Map-Request. */
void mapping_offer(const struct mapping *mapping, struct record *record);
struct mapping_state table_state(const struct table *table, const struct mapping *mapping);

static inline bool mapping_mirrored(const struct mapping *mapping)
{
	return mapping->claims->owner->kind == OWNER_MIRROR;
}

/* When the claim ends, in clock_seconds(); UINT32_MAX for never. */
uint32_t claim_end(const struct claim *claim);

/*
 * For table.c. No claim has a timer: the table knows when the first is due, and then sweeps them
 * all, a slice at a time.
 */
void expiry_reset(struct table *table);
void expiry_set(struct table *table, struct claim *claim, const struct claim_terms *terms);
void lease_drop(struct lease *lease);
