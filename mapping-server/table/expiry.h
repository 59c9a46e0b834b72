/*
 * When claims end. No claim has a timer of its own: one timer runs until the first is due, and the
 * table then sweeps them all.
 */
#pragma once

#include "mapping-server/table/mapping.h"

#define NO_END UINT32_MAX

struct expiry {
	struct timer sweep;
	uint32_t next_due; /* in clock_seconds() */
	bool sweeping;
};

/* Starts the timer for `next_due`, unless a sweep is under way. */
void expiry_plan_sweep(struct expiry *expiry);
/* Gives the claim the lifetime and the lease of those terms. */
void expiry_set(struct expiry *expiry, struct claim *claim, const struct claim_terms *terms);

/* When the claim ends, in clock_seconds(); NO_END for never. */
uint32_t claim_end(const struct claim *claim);

/* A new lease has no end. */
struct lease *lease_new(void);
/* Ends the lease after that span, and the caller gives it up. Safe on NULL. */
void lease_end(struct expiry *expiry, struct lease *lease, usec span);

/* Moves its end to after that span. Each claim then lives on for its own TTL. */
void lease_renew(struct expiry *expiry, struct lease *lease, usec span);
/* Its claims live for their TTL from now, unless that has begun already. */
void lease_lapse(struct expiry *expiry, struct lease *lease);
void lease_drop(struct lease *lease);
bool lease_is_used(const struct lease *lease);
/*
 * Marks its claims as perhaps out of date. If it has some, and they were not so marked before,
 * returns true; then call table_rank_doubted().
 */
bool lease_doubt(struct lease *lease);
bool claim_is_doubted(const struct claim *claim);
