/* Which ETR is told of which mapping when prefixes and hosts move, and what it may disclaim. */
#include "mapping-server/register/private.h"

#include <stdlib.h>

#include "wire/notice.h"

/* For one ETR, 25,600 mappings are looked at in a second. */
#define REVIEW_STEPS 256
#define REVIEW_GAP (10 * MSEC)

/* A prefix that an ETR has registered, and how far we have looked inside it. */
struct review {
	struct tree_node node;
	struct tree_walk walk;
};

void registration_news(const struct registration *registration, const struct prefix *eid,
                       struct record *record)
{
	const struct mapping *mapping = tree_find(&registration->table->tree, eid);

	*record = (struct record){.eid = *eid};
	if (mapping)
		mapping_record(mapping, record);
}

static void tell(struct etr *etr, const struct prefix *eid, const struct etr *by)
{
	if (etr && etr->session)
		notices_add(etr->session, eid, by);
	else if (etr)
		notifier_add(etr, eid);
}

/* The record holds more than this claim says. */
static bool is_merged(const struct mapping *mapping, const struct claim *claim)
{
	for (const struct claim *other = mapping->claims; other; other = other->next)
		if (other != claim && mapping_uses(mapping, other))
			return true;
	return false;
}

void registration_changed(struct registration *registration, const struct table_change *change)
{
	const struct mapping *mapping = change->mapping, *parent;
	const struct etr *by = etr_of(change->by);
	const struct claim *claim;

	if (by)
		state_changed(registration->state, STORE_SOON);
	if (!registration->etr_count || !change->record_changed)
		return;
	/* A move or a merge. */
	for (claim = mapping ? mapping->claims : NULL; claim; claim = claim->next)
		if (claim->owner != change->by || is_merged(mapping, claim))
			tell(etr_of(claim->owner), &change->eid, by);
	/* A more specific prefix came, changed or went under an ETR's own. */
	parent = tree_parent(&registration->table->tree, &change->eid);
	for (claim = parent ? parent->claims : NULL; claim; claim = claim->next)
		if (claim->owner != change->by)
			tell(etr_of(claim->owner), &change->eid, by);
}

/* Looks at one more mapping. False at the end. */
static bool review_next(struct etr *etr, struct review *review)
{
	const struct tree *tree = &etr->registration->table->tree;
	struct prefix eid = tree_prefix(&review->node);
	const struct mapping *inner = tree_next(tree, &eid, &review->walk);

	if (!inner || review->walk.at.len == eid.len)
		return false;
	const struct etr *by = etr_of(inner->claims->owner);

	if (by && !mapping_claim(inner, &etr->owner) &&
	    mapping_claim(tree_parent(tree, &review->walk.at), &etr->owner))
		tell(etr, &review->walk.at, by);
	return true;
}

static void on_review(void *ctx)
{
	struct etr *etr = ctx;

	for (size_t steps = 0; steps < REVIEW_STEPS; steps++) {
		struct review *review = tree_next(&etr->reviews, NULL, &(struct tree_walk){0});

		if (!review)
			return;
		if (!review_next(etr, review)) {
			tree_remove(&etr->reviews, &review->node);
			free(review);
		}
	}
	timer_start(&etr->review, REVIEW_GAP);
}

void moves_review(struct etr *etr, const struct prefix *eid)
{
	const struct mapping *mapping = tree_find(&etr->registration->table->tree, eid);

	if (tree_node_is_leaf(&mapping->node) || tree_find(&etr->reviews, eid) ||
	    etr->reviews.count >= NOTICES_MAX)
		return;
	tree_insert(&etr->reviews, &NEW(struct review)->node, eid);
	timer_hasten(&etr->review, REVIEW_GAP);
}

void moves_init(struct etr *etr)
{
	timer_init(&etr->review, etr->registration->net->clock, on_review, etr);
	notifier_init(etr);
}

void moves_clear(struct etr *etr)
{
	timer_stop(&etr->review);
	tree_free_nodes(&etr->reviews, NULL);
	notifier_clear(etr);
}

static void withdraw_around(struct etr *etr, struct prefix eid)
{
	struct table *table = etr->registration->table;

	for (const struct mapping *mapping = tree_match(&table->tree, &eid); mapping;
	     mapping = tree_parent(&table->tree, &eid)) {
		eid = tree_prefix(&mapping->node);
		table_withdraw(table, &etr->owner, &eid);
	}
}

/* Its stamp counts with the ETR's nonces, so a replay cannot undo a later registration. */
bool registration_take_disclaim(struct registration *registration, const struct datagram *datagram)
{
	struct site_notice notice;

	if (!site_notice_parse(datagram->data, datagram->len, &notice) ||
	    notice.kind != NOTICE_DISCLAIM)
		return false;
	const struct site *site = sites_by_eid(registration->sites, &notice.host);
	struct map_register sender = {.has_id = true, .id = notice.id};
	struct etr *etr = site ? etr_find(registration, site, &sender, &datagram->from.addr) : NULL;

	if (!etr || !site_notice_verify(datagram->data, datagram->len, &site->conf->key, &notice) ||
	    notice.stamp <= etr->auth.nonce)
		return false;
	registration->counters.disclaims_received++;
	withdraw_around(etr, notice.host);
	return true;
}
