/* The mapping table: it takes claims (mapping.h), and reports each change that they make. */
#pragma once

#include "mapping-server/table/expiry.h"

/* What decides whether a subscriber's filters select a prefix. */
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
	size_t share;     /* a site or a mirrored server that has fewer may pass `max` */
	uint64_t expired; /* claims */
	struct expiry expiry;
	struct sites *sites;

	/* Private. */
	void (*changed)(void *ctx, const struct table_change *change);
	void *ctx;
	struct pool mappings, claims;
	struct map locsets;
	struct tree_walk sweep_walk;
};

/* changed() is called for each real change, never for a refresh. It must not change the table. */
void table_init(struct table *table, struct clock *clock, struct sites *sites,
                void (*changed)(void *ctx, const struct table_change *change), void *ctx);
/* Drops every claim without calling anything. */
void table_clear(struct table *table);

#define CLAIMS_MAX 32 /* by ETRs, on one prefix */

/* Makes or replaces the owner's claim on record->eid; false without room. It checks no rights. */
bool table_claim(struct table *table, struct owner *owner, const struct record *record,
                 const struct claim_terms *terms);
void table_withdraw(struct table *table, struct owner *owner, const struct prefix *eid);
/* Takes the P bit from the mirrored claims on that prefix. */
void table_unproxy_mirrored(struct table *table, struct mapping *mapping);
/* Walks the whole table, and withdraws each claim for which drop() is true. */
void table_prune(struct table *table,
                 bool (*drop)(void *ctx, const struct prefix *eid, const struct claim *claim),
                 void *ctx);

/* After sites_configure(), before any claim changes: finds the sites' locators anew. */
void table_review_rlocs(struct table *table);

/* Walks the whole table, and ranks the claims of doubted leases behind the others. */
void table_rank_doubted(struct table *table);

/* `mapping` may be NULL. */
struct mapping_state table_state(const struct table *table, const struct mapping *mapping);
/* The record of exactly that prefix, or a withdrawal. */
void table_record(const struct table *table, const struct prefix *eid, struct record *record);
