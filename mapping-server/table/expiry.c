#include "mapping-server/table/expiry.h"

#include <stdlib.h>

struct lease {
	size_t refs;
	uint32_t until;
	bool then_ttl; /* each claim outlasts it by its own TTL */
	bool doubted;
};

void expiry_plan_sweep(struct expiry *expiry)
{
	if (!expiry->sweeping && expiry->next_due != NO_END)
		timer_start(&expiry->sweep,
		            MAX(expiry->next_due * SECOND - clock_now(expiry->sweep.clock), 0));
}

/* Rounds up to a second, and sees to it that a sweep comes by then. */
static uint32_t deadline(struct expiry *expiry, usec span)
{
	if (span == NEVER)
		return NO_END;
	usec at = span > 0 ? clock_now(expiry->sweep.clock) + span + SECOND - 1
	                   : clock_now(expiry->sweep.clock);
	uint32_t due = (uint32_t)MIN(at / SECOND, NO_END);

	if (due < expiry->next_due) {
		expiry->next_due = due;
		expiry_plan_sweep(expiry);
	}
	return due;
}

struct lease *lease_new(void)
{
	struct lease *lease = NEW(struct lease);

	*lease = (struct lease){1, NO_END};
	return lease;
}

void lease_drop(struct lease *lease)
{
	if (lease && !--lease->refs)
		free(lease);
}

void lease_renew(struct expiry *expiry, struct lease *lease, usec span)
{
	lease->until = deadline(expiry, span);
	lease->then_ttl = true;
}

void lease_lapse(struct expiry *expiry, struct lease *lease)
{
	if (lease->until > clock_seconds(expiry->sweep.clock))
		lease_renew(expiry, lease, 0);
}

bool lease_is_used(const struct lease *lease)
{
	return lease->refs > 1;
}

bool lease_doubt(struct lease *lease)
{
	bool news = !lease->doubted && lease_is_used(lease);

	lease->doubted = true;
	return news;
}

bool claim_is_doubted(const struct claim *claim)
{
	return claim->lease && claim->lease->doubted;
}

void lease_end(struct expiry *expiry, struct lease *lease, usec span)
{
	if (lease && lease_is_used(lease)) {
		lease->until = deadline(expiry, span);
		lease->then_ttl = false;
	}
	lease_drop(lease);
}

uint32_t claim_end(const struct claim *claim)
{
	const struct lease *lease = claim->lease;
	uint64_t end = lease ? lease->until : NO_END;

	if (lease && lease->then_ttl)
		end += claim->ttl * (uint64_t)(MINUTE / SECOND);
	return (uint32_t)MIN(claim->expires, end);
}

void expiry_set(struct expiry *expiry, struct claim *claim, const struct claim_terms *terms)
{
	if (terms->lease)
		terms->lease->refs++;
	lease_drop(claim->lease);
	claim->lease = terms->lease;
	claim->expires = deadline(expiry, terms->lifetime ? terms->lifetime : NEVER);
	/* A sweep may have passed over the lease while it had no claims. */
	if (claim_end(claim) < expiry->next_due) {
		expiry->next_due = claim_end(claim);
		expiry_plan_sweep(expiry);
	}
}
