/*
 * Our copy of a mirrored server's table, and how long it stays valid. A mapping is never withdrawn
 * just because that server is silent, or has restarted and not sent it yet.
 */
#include "mapping-server/mirror/private.h"

#include <stdlib.h>

static struct table *table_of(const struct copy *copy)
{
	return copy->mirror->mirrors->table;
}

static struct copy *copy_at(void *mirror, unsigned index)
{
	return &((struct mirror *)mirror)->copies[index];
}

static void drop_older(struct copy *copy)
{
	while (copy->older_count)
		lease_end(&table_of(copy)->expiry, copy->older[--copy->older_count], 0);
	free(copy->older);
	copy->older = NULL;
}

/* What has come so far stays for its TTL, unless a complete retrieval leaves it out. */
static void retire_current(struct copy *copy)
{
	size_t kept = 0;

	copy->older = must_resize(copy->older, copy->older_count + ARRAY_LEN(copy->current),
	                          sizeof(struct lease *));
	for (size_t i = 0; i < ARRAY_LEN(copy->current) && copy->current[i]; i++) {
		if (lease_is_used(copy->current[i]))
			lease_lapse(&table_of(copy)->expiry, copy->current[i]);
		copy->older[copy->older_count++] = copy->current[i];
		copy->current[i] = NULL;
	}
	for (size_t i = 0; i < copy->older_count; i++) {
		if (lease_is_used(copy->older[i]))
			copy->older[kept++] = copy->older[i];
		else
			lease_drop(copy->older[i]);
	}
	copy->older_count = kept;
}

static void follow_subscription(struct copy *copy)
{
	if (copy->current[SYNC_SUBSCRIBED] && !copy->broken)
		lease_renew(&table_of(copy)->expiry, copy->current[SYNC_SUBSCRIBED],
		            copy->until - env_now(copy->mirror->mirrors->env));
}

static void renew_current(struct copy *copy)
{
	retire_current(copy);
	for (size_t i = 0; i < ARRAY_LEN(copy->current); i++)
		copy->current[i] = lease_new();
	copy->broken = false;
	if (copy->until)
		follow_subscription(copy);
}

static void doubt_older(struct copy *copy, bool current_too)
{
	bool news = false;

	for (size_t i = 0; i < copy->older_count; i++)
		news |= lease_doubt(copy->older[i]);
	for (size_t i = 0; current_too && i < ARRAY_LEN(copy->current); i++)
		news |= copy->current[i] && lease_doubt(copy->current[i]);
	if (news && copy->mirror->mirrors->count > 1)
		table_rank_doubted(table_of(copy));
}

/*
 * Our subscribers may still hold the origin's mappings from before our start. We call our table
 * partial until their TTL must have run out.
 */
static void await_origin(struct mirror *mirror)
{
	timer_hasten(&mirror->give_up, TTL_DEFAULT * MINUTE);
}

void copy_doubt(struct copy *copy)
{
	copy->broken = true;
	if (copy->current[SYNC_SUBSCRIBED])
		lease_lapse(&table_of(copy)->expiry, copy->current[SYNC_SUBSCRIBED]);
	doubt_older(copy, true);
	if (copy->incomplete)
		await_origin(copy->mirror);
}

void withdraw_doubted(struct mirror *mirror, const struct prefix *eid)
{
	struct mirrors *mirrors = mirror->mirrors;

	for (size_t i = 0; i < mirrors->count; i++) {
		struct owner *other = &mirrors->at[i]->owner;
		const struct claim *claim =
		        mapping_claim(tree_find(&mirrors->table->tree, eid), other);

		if (claim && claim_is_doubted(claim))
			table_withdraw(mirrors->table, other, eid);
	}
}

/* Also withdraws the claims of silent origins, which would otherwise take this one's place. */
static void copy_withdraw(struct copy *copy, const struct prefix *eid)
{
	withdraw_doubted(copy->mirror, eid);
	table_withdraw(table_of(copy), &copy->mirror->owner, eid);
}

void copy_put(struct copy *copy, enum sync_kind kind, const struct record *record)
{
	if (!copy->current[kind])
		renew_current(copy);
	/* A mapping around our sites is given out as a hint, and each answer is cut at their edges.
	 */
	struct claim_terms terms = {
	        .lifetime = kind == SYNC_BULK ? record->ttl * MINUTE : 0,
	        .lease = copy->current[kind],
	        .proxy_reply = !record_is_hint(record) &&
	                       !sites_lie_inside(table_of(copy)->sites, &record->eid),
	};

	if (!vet_record(copy->mirror, record))
		table_withdraw(table_of(copy), &copy->mirror->owner, &record->eid);
	else if (!table_claim(table_of(copy), &copy->mirror->owner, record, &terms))
		copy->mirror->mirrors->env->counters.mirror_overflows++;
}

static void on_begin(void *ctx, unsigned index)
{
	renew_current(copy_at(ctx, index));
	copy_at(ctx, index)->partial = false;
}

static void on_record(void *ctx, unsigned index, enum sync_kind kind, const struct record *record)
{
	if (record_is_withdrawal(record))
		copy_withdraw(copy_at(ctx, index), &record->eid);
	else
		copy_put(copy_at(ctx, index), kind, record);
}

static void on_end(void *ctx, unsigned index)
{
	struct copy *copy = copy_at(ctx, index);

	if (copy->partial)
		doubt_older(copy, false);
	else
		drop_older(copy);
	copy->incomplete = copy->partial;
	timer_hasten(&copy->mirror->mirrors->news, 0);
}

static void on_lease(void *ctx, unsigned index, usec until)
{
	struct copy *copy = copy_at(ctx, index);

	copy->until = until;
	if (until)
		follow_subscription(copy);
	else if (copy->current[SYNC_SUBSCRIBED])
		lease_lapse(&table_of(copy)->expiry, copy->current[SYNC_SUBSCRIBED]);
}

static void on_unanswered(void *ctx, const struct endpoint *server)
{
	liveness_check(&((struct mirror *)ctx)->mirrors->liveness, server);
}

static void on_broken(void *ctx, unsigned index, const struct endpoint *server)
{
	copy_doubt(copy_at(ctx, index));
	on_unanswered(ctx, server);
}

static void on_partial(void *ctx, unsigned index)
{
	struct copy *copy = copy_at(ctx, index);

	copy->partial = copy->incomplete = true;
	timer_stop(&copy->mirror->give_up);
	await_origin(copy->mirror);
}

const struct sync_sink copy_sink = {.begin = on_begin,
                                    .record = on_record,
                                    .end = on_end,
                                    .lease = on_lease,
                                    .broken = on_broken,
                                    .partial = on_partial,
                                    .unanswered = on_unanswered};

/*
 * Stops waiting for a complete table, unless the origin has a working subscription, by which it
 * will say when its table is complete.
 */
static void give_up(void *ctx)
{
	struct mirror *mirror = ctx;

	for (struct copy *copy = mirror->copies; copy < mirror->copies + SYNC_PEERINGS; copy++)
		copy->incomplete &= copy->partial && copy->until && !copy->broken;
	timer_hasten(&mirror->mirrors->news, 0);
}

void copies_init(struct mirror *mirror)
{
	for (size_t i = 0; i < SYNC_PEERINGS; i++)
		mirror->copies[i] = (struct copy){mirror, .incomplete = i == 0};
	timer_init(&mirror->give_up, mirror->mirrors->env->net->clock, give_up, mirror);
	await_origin(mirror);
}

void copies_clear(struct mirror *mirror)
{
	timer_stop(&mirror->give_up);
	for (size_t i = 0; i < SYNC_PEERINGS; i++) {
		retire_current(&mirror->copies[i]);
		drop_older(&mirror->copies[i]);
	}
}
