#include "mapping-server/table/table.h"

#include "mapping-server/learnt_rlocs.h"

#define SWEEP_SLICE 2048 /* mappings looked at before others get a turn */

/* What routers and subscribers can see of a prefix, to compare before and after a change. */
struct snapshot {
	struct mapping_state state;
	bool proxied;
	struct record record;
};

struct mapping_state table_state(const struct table *table, const struct mapping *mapping)
{
	if (!mapping)
		return (struct mapping_state){0};
	struct mapping_state state = {true, mapping_mirrored(mapping), mapping->tags};

	if (!state.tags && !state.mirrored) {
		struct prefix eid = tree_prefix(&mapping->node);
		const struct site *site = sites_by_eid(table->sites, &eid);

		state.tags = site ? &site->tags : NULL;
	}
	return state;
}

void table_record(const struct table *table, const struct prefix *eid, struct record *record)
{
	const struct mapping *mapping = tree_find(&table->tree, eid);

	*record = (struct record){.eid = *eid};
	if (mapping)
		mapping_record(mapping, record);
}

static void take_snapshot(const struct table *table, const struct mapping *mapping,
                          struct snapshot *snapshot)
{
	snapshot->state = table_state(table, mapping);
	if (!mapping)
		return;
	snapshot->proxied = mapping_proxied(mapping);
	mapping_record(mapping, &snapshot->record);
}

static bool same_record(const struct snapshot *before, const struct snapshot *after)
{
	const struct record *a = &before->record, *b = &after->record;

	return before->state.present && after->state.present && before->proxied == after->proxied &&
	       a->ttl == b->ttl && a->version == b->version && a->action == b->action &&
	       a->locator_count == b->locator_count &&
	       memcmp(a->locators, b->locators, a->locator_count * sizeof(*a->locators)) == 0;
}

static void announce(struct table *table, const struct prefix *eid, const struct mapping *mapping,
                     const struct owner *by, const struct snapshot *before)
{
	struct snapshot after;

	take_snapshot(table, mapping, &after);
	struct table_change change = {*eid,          mapping,     by,
	                              before->state, after.state, !same_record(before, &after)};

	if (change.record_changed || change.before.mirrored != change.after.mirrored ||
	    !mapfile_tags_equal(change.before.tags, change.after.tags))
		table->changed(table->ctx, &change);
}

static struct claim **slot_of(struct mapping *mapping, const struct owner *owner)
{
	struct claim **slot = &mapping->claims;

	while (*slot && (*slot)->owner != owner)
		slot = &(*slot)->next;
	return slot;
}

typedef void rlocs_change(struct tree *rlocs, struct site *site, const struct addr *addr);

static void tell_site(const struct claim *claim, rlocs_change *tell)
{
	const struct owner *owner = claim->owner;

	for (size_t i = 0; claim->locators && i < claim->locators->count; i++)
		if (!owner->own_rloc || addr_equal(owner->own_rloc, &claim->locators->at[i].addr))
			tell(&owner->site->sites->learnt, owner->site,
			     &claim->locators->at[i].addr);
}

static bool site_learns(const struct claim *claim)
{
	return claim->owner->site && claim->owner->site->learns;
}

/* The routers of a site that roams are known only by the locators in its mappings. */
static void note_locators(const struct table *table, const struct mapping *mapping,
                          const struct claim *claim, rlocs_change *change)
{
	if (!table->sites->roaming || !claim->locators || claim->owner->kind == OWNER_STATIC)
		return;
	struct prefix eid = tree_prefix(&mapping->node);
	struct site *own = claim->owner->site, *site = own ? own : sites_by_eid(table->sites, &eid);

	for (size_t i = 0; site && !site->removed && site_roams(site) && i < claim->locators->count;
	     i++)
		change(own ? &site->sites->registered : &site->sites->mirrored, site,
		       &claim->locators->at[i].addr);
}

/* The claim is an ETR's, and the mapping has no other of that site. */
static bool is_only_of_site(const struct mapping *mapping, const struct claim *claim)
{
	const struct claim *other = mapping->claims;

	while (other && (other == claim || other->owner->site != claim->owner->site))
		other = other->next;
	return claim->owner->site && !other;
}

static void unlink_claim(struct table *table, const struct mapping *mapping, struct claim **slot)
{
	struct claim *claim = *slot;

	*slot = claim->next;
	claim->owner->claims--;
	if (is_only_of_site(mapping, claim))
		claim->owner->site->mappings--;
	note_locators(table, mapping, claim, rlocs_unlearn);
	if (site_learns(claim))
		tell_site(claim, rlocs_unlearn);
	locset_drop(&table->locsets, claim->locators);
	lease_drop(claim->lease);
	pool_give(&table->claims, claim);
}

/* A new claim goes before the others of its kind, unless we can use none of its locators. */
static bool goes_after(const struct claim *claim, const struct claim *other)
{
	if (other->owner->kind != claim->owner->kind)
		return other->owner->kind < claim->owner->kind;
	return claim->owner->kind == OWNER_ETR && claim->action == ACTION_SEND_MAP_REQUEST &&
	       other->locators;
}

static struct claim *link_claim(struct table *table, struct mapping *mapping,
                                const struct claim *model)
{
	struct claim **slot = &mapping->claims, *claim = pool_take(&table->claims, sizeof(*claim));

	while (*slot && goes_after(model, *slot))
		slot = &(*slot)->next;
	*claim = *model;
	claim->next = *slot;
	claim->owner->claims++;
	if (is_only_of_site(mapping, claim))
		claim->owner->site->mappings++;
	note_locators(table, mapping, claim, rlocs_learn);
	if (site_learns(claim))
		tell_site(claim, rlocs_learn);
	return *slot = claim;
}

static void free_mapping(struct table *table, struct mapping *mapping)
{
	tree_remove(&table->tree, &mapping->node);
	pool_give(&table->mappings, mapping);
	if (!table->tree.count) {
		pool_release(&table->mappings);
		pool_release(&table->claims);
	}
}

static bool is_below_share(const struct table *table, const struct owner *owner)
{
	return (owner->site ? owner->site->mappings : owner->claims) < table->share;
}

static bool has_room(const struct table *table, const struct mapping *mapping,
                     const struct owner *owner)
{
	size_t etrs = 0;

	if (!mapping)
		return owner->kind == OWNER_STATIC || table->tree.count < table->max ||
		       is_below_share(table, owner);
	for (const struct claim *claim = mapping->claims; claim; claim = claim->next)
		etrs += claim->owner->kind == OWNER_ETR && claim->owner != owner;
	return owner->kind != OWNER_ETR || etrs < CLAIMS_MAX;
}

static bool same_claim(const struct claim *a, const struct claim *b)
{
	return a->locators == b->locators && a->ttl == b->ttl && a->version == b->version &&
	       a->action == b->action && a->proxy_reply == b->proxy_reply && a->merge == b->merge;
}

static void place(struct table *table, struct mapping *mapping, const struct claim *model,
                  const struct claim_terms *terms)
{
	struct claim **slot = slot_of(mapping, model->owner), *old = *slot;

	if (old && same_claim(old, model) && !claim_is_doubted(old)) {
		locset_drop(&table->locsets, model->locators);
		old->key = model->key;
		expiry_set(&table->expiry, old, terms);
		return;
	}
	if (old)
		unlink_claim(table, mapping, slot);
	expiry_set(&table->expiry, link_claim(table, mapping, model), terms);
}

bool table_claim(struct table *table, struct owner *owner, const struct record *record,
                 const struct claim_terms *terms)
{
	struct mapping *mapping = tree_find(&table->tree, &record->eid);
	struct snapshot before;

	if (!has_room(table, mapping, owner))
		return false;
	take_snapshot(table, mapping, &before);
	if (!mapping) {
		mapping = pool_take(&table->mappings, sizeof(*mapping));
		tree_insert(&table->tree, &mapping->node, &record->eid);
	}
	struct claim model = {
	        .owner = owner,
	        .locators = locset_get(&table->locsets, record->locators, record->locator_count),
	        .ttl = record->ttl,
	        .version = record->version,
	        .action = record->locator_count ? ACTION_NONE : record->action,
	        .proxy_reply = terms->proxy_reply,
	        .merge = terms->merge,
	        .key = terms->key,
	};
	place(table, mapping, &model, terms);

	if (owner->kind == OWNER_STATIC)
		mapping->tags = terms->tags;
	announce(table, &record->eid, mapping, owner, &before);
	return true;
}

void table_withdraw(struct table *table, struct owner *owner, const struct prefix *eid)
{
	struct mapping *mapping = tree_find(&table->tree, eid);
	struct claim **slot = mapping ? slot_of(mapping, owner) : NULL;
	struct snapshot before;

	if (!slot || !*slot)
		return;
	take_snapshot(table, mapping, &before);
	unlink_claim(table, mapping, slot);
	if (owner->kind == OWNER_STATIC)
		mapping->tags = NULL;
	if (!mapping->claims) {
		free_mapping(table, mapping);
		mapping = NULL;
	}
	announce(table, eid, mapping, owner, &before);
}

void table_unproxy_mirrored(struct table *table, struct mapping *mapping)
{
	struct prefix eid = tree_prefix(&mapping->node);
	struct snapshot before;

	take_snapshot(table, mapping, &before);
	for (struct claim *claim = mapping->claims; claim; claim = claim->next)
		claim->proxy_reply &= claim->owner->kind != OWNER_MIRROR;
	announce(table, &eid, mapping, mapping->claims->owner, &before);
}

void table_prune(struct table *table,
                 bool (*drop)(void *ctx, const struct prefix *eid, const struct claim *claim),
                 void *ctx)
{
	struct tree_walk walk;

	TREE_EACH (struct mapping, mapping, &table->tree, NULL, walk) {
		for (struct claim *claim = mapping->claims, *next; claim; claim = next) {
			next = claim->next;
			if (drop(ctx, &walk.at, claim))
				table_withdraw(table, claim->owner, &walk.at);
		}
	}
}

static void move_doubted_last(struct mapping *mapping)
{
	struct claim *doubted = NULL, **end = &doubted, **slot = &mapping->claims;

	for (struct claim *claim; (claim = *slot);) {
		if (claim_is_doubted(claim)) {
			*slot = claim->next;
			*end = claim;
			end = &claim->next;
		} else {
			slot = &claim->next;
		}
	}
	*end = NULL;
	*slot = doubted;
}

void table_rank_doubted(struct table *table)
{
	struct snapshot before;
	struct tree_walk walk;

	TREE_EACH (struct mapping, mapping, &table->tree, NULL, walk) {
		const struct owner *winner = mapping->claims->owner;

		if (!mapping->claims->next)
			continue;
		take_snapshot(table, mapping, &before);
		move_doubted_last(mapping);
		announce(table, &walk.at, mapping, winner, &before);
	}
}

static bool changes_learning(const struct site *site)
{
	return site && site->learns != site->conf->learn_rlocs;
}

void table_review_rlocs(struct table *table)
{
	struct sites *sites = table->sites;
	bool any = sites->roaming;
	struct tree_walk walk;

	rlocs_forget(&sites->registered);
	rlocs_forget(&sites->mirrored);
	for (size_t i = 0; i < sites->count; i++)
		any |= changes_learning(sites->at[i]);
	if (!any)
		return;
	TREE_EACH (const struct mapping, mapping, &table->tree, NULL, walk) {
		for (const struct claim *claim = mapping->claims; claim; claim = claim->next) {
			note_locators(table, mapping, claim, rlocs_learn);
			if (changes_learning(claim->owner->site))
				tell_site(claim, site_learns(claim) ? rlocs_unlearn : rlocs_learn);
		}
	}
	for (size_t i = 0; i < sites->count; i++)
		sites->at[i]->learns = sites->at[i]->conf->learn_rlocs;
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
			table->expiry.next_due = MIN(table->expiry.next_due, claim_end(claim));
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
	uint32_t now = clock_seconds(table->expiry.sweep.clock);

	if (!table->expiry.sweeping) {
		table->expiry.sweeping = true;
		table->sweep_walk.started = false;
		table->expiry.next_due = NO_END;
	}
	for (size_t steps = 0; steps < SWEEP_SLICE; steps++) {
		const struct mapping *mapping = tree_next(&table->tree, NULL, &table->sweep_walk);

		if (!mapping) {
			table->expiry.sweeping = false;
			expiry_plan_sweep(&table->expiry);
			return;
		}
		for (; mapping && expire_one(table, mapping, now); steps += 4)
			mapping = tree_find(&table->tree, &table->sweep_walk.at);
	}
	timer_start(&table->expiry.sweep, 0);
}

void table_init(struct table *table, struct clock *clock, struct sites *sites,
                void (*changed)(void *ctx, const struct table_change *change), void *ctx)
{
	*table = (struct table){.max = SIZE_MAX,
	                        .expiry.next_due = NO_END,
	                        .sites = sites,
	                        .changed = changed,
	                        .ctx = ctx};
	timer_init(&table->expiry.sweep, clock, sweep, table);
}

void table_clear(struct table *table)
{
	struct tree_walk walk;

	TREE_EACH (struct mapping, mapping, &table->tree, NULL, walk) {
		while (mapping->claims)
			unlink_claim(table, mapping, &mapping->claims);
		free_mapping(table, mapping);
	}
	timer_stop(&table->expiry.sweep);
	table->expiry.sweeping = false;
	table->expiry.next_due = NO_END;
}
