#include "mapping-server/table/table.h"

#include <stdlib.h>

#define NO_END UINT32_MAX
#define SWEEP_SLICE 2048 /* mappings looked at before others get a turn */

struct lease {
	size_t refs;
	uint32_t until;
	bool then_ttl; /* each claim outlasts it by its own TTL */
	bool doubted;
};

static void arm_sweep(struct table *table)
{
	if (!table->sweeping && table->next_due != NO_END)
		timer_start(&table->sweep,
		            MAX(table->next_due * SECOND - clock_now(table->clock), 0));
}

/* Rounds up to a second, and sees to it that a sweep comes by then. */
static uint32_t deadline(struct table *table, usec span)
{
	if (span == NEVER)
		return NO_END;
	usec at = span > 0 ? clock_now(table->clock) + span + SECOND - 1 : clock_now(table->clock);
	uint32_t due = (uint32_t)MIN(at / SECOND, NO_END);

	if (due < table->next_due) {
		table->next_due = due;
		arm_sweep(table);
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

void lease_set(struct table *table, struct lease *lease, usec span)
{
	lease->until = deadline(table, span);
	lease->then_ttl = false;
}

void lease_renew(struct table *table, struct lease *lease, usec span)
{
	lease->until = deadline(table, span);
	lease->then_ttl = true;
}

void lease_lapse(struct table *table, struct lease *lease)
{
	if (lease->until > clock_seconds(table->clock))
		lease_renew(table, lease, 0);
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

void lease_end(struct table *table, struct lease *lease, usec span)
{
	if (lease && lease_is_used(lease))
		lease_set(table, lease, span);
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

void expiry_set(struct table *table, struct claim *claim, const struct claim_terms *terms)
{
	if (terms->lease)
		terms->lease->refs++;
	lease_drop(claim->lease);
	claim->lease = terms->lease;
	claim->expires = deadline(table, terms->lifetime ? terms->lifetime : NEVER);
	/* A sweep may have passed over the lease while it had no claims. */
	if (claim_end(claim) < table->next_due) {
		table->next_due = claim_end(claim);
		arm_sweep(table);
	}
}

/* Expires the weakest claim that is due, so that no expired claim is ever the winner. */
static bool expire_one(struct table *table, const struct mapping *mapping, uint32_t now)
{
	struct prefix eid = table->sweep_walk.at;
	struct owner *owner = NULL;

	for (const struct claim *claim = mapping->claims; claim; claim = claim->next) {
		if (claim_end(claim) <= now)
			owner = claim->owner;
		else
			table->next_due = MIN(table->next_due, claim_end(claim));
	}
	if (!owner)
		return false;
	table->expired++;
	table_withdraw(table, owner, &eid);
	return true;
}

static void sweep(void *ctx)
{
	struct table *table = ctx;
	uint32_t now = clock_seconds(table->clock);

	if (!table->sweeping) {
		table->sweeping = true;
		table->sweep_walk.started = false;
		table->next_due = NO_END;
	}
	for (size_t steps = 0; steps < SWEEP_SLICE; steps++) {
		const struct mapping *mapping = tree_next(&table->tree, NULL, &table->sweep_walk);

		if (!mapping) {
			table->sweeping = false;
			arm_sweep(table);
			return;
		}
		for (; mapping && expire_one(table, mapping, now); steps += 4)
			mapping = tree_find(&table->tree, &table->sweep_walk.at);
	}
	timer_start(&table->sweep, 0);
}

void expiry_reset(struct table *table)
{
	timer_stop(&table->sweep);
	timer_init(&table->sweep, table->clock, sweep, table);
	table->sweeping = false;
	table->next_due = NO_END;
}
