#include "mapping-server/register/moves/moves.h"

#include <stdlib.h>

#include "mapping-server/register/moves/reliable_notify.h"
#include "mapping-server/register/moves/udp_notify.h"
#include "wire/notice.h"

#define MOVES_MAX 131072 /* that one ETR is owed */
/* For one ETR, 25,600 mappings are looked at in a second. */
#define SCAN_STEPS 256
#define SCAN_GAP (10 * MSEC)

/* A prefix that an ETR has registered, and how far we have looked inside it. */
struct scan {
	struct tree_node node;
	struct tree_walk walk;
};

void moves_tell(struct etr *etr, const struct prefix *eid, const struct etr *by)
{
	if (!etr)
		return;
	struct move *move = owed_add(&etr->moves.owed, eid, MOVES_MAX, sizeof(*move));

	if (!move) {
		etr->registration->counters.notifications_dropped++;
		return;
	}
	move->by = by ? by->id : (struct xtr_id){0};
	move->sent = false;
	if (etr->session)
		moves_wake(etr);
	else
		udp_notify_soon(etr);
}

void moves_wake(struct etr *etr)
{
	if (etr->session && etr->moves.owed.prefixes.count)
		timer_hasten(&etr->moves.send, 0);
}

static void send_owed(void *ctx)
{
	struct etr *etr = ctx;

	if (etr->session)
		reliable_notify(etr);
	else
		udp_notify(etr);
}

/* Another claim adds to the mapping's record, so the record differs from this claim. */
static bool is_merged(const struct mapping *mapping, const struct claim *claim)
{
	for (const struct claim *other = mapping->claims; other; other = other->next)
		if (other != claim && mapping_uses(mapping, other))
			return true;
	return false;
}

void moves_changed(struct registration *registration, const struct table_change *change)
{
	const struct mapping *mapping = change->mapping, *parent;
	const struct etr *by = etr_of(change->by);
	const struct claim *claim;

	/* Tell the ETRs that claim this very prefix: it has moved, or their records have merged. */
	for (claim = mapping ? mapping->claims : NULL; claim; claim = claim->next)
		if (claim->owner != change->by || is_merged(mapping, claim))
			moves_tell(etr_of(claim->owner), &change->eid, by);
	/* Tell the ETRs of the prefix around it, inside which something came, changed or went. */
	parent = tree_parent(&registration->table->tree, &change->eid);
	for (claim = parent ? parent->claims : NULL; claim; claim = claim->next)
		if (claim->owner != change->by)
			moves_tell(etr_of(claim->owner), &change->eid, by);
}

/* Looks at one more mapping. False at the end. */
static bool scan_next(struct etr *etr, struct scan *scan)
{
	const struct tree *tree = &etr->registration->table->tree;
	struct prefix eid = tree_prefix(&scan->node);
	const struct mapping *inner = tree_next(tree, &eid, &scan->walk);

	if (!inner || scan->walk.at.len == eid.len)
		return false;
	const struct etr *by = etr_of(inner->claims->owner);

	if (by && !mapping_claim(inner, &etr->owner) &&
	    mapping_claim(tree_parent(tree, &scan->walk.at), &etr->owner))
		moves_tell(etr, &scan->walk.at, by);
	return true;
}

static void on_scan(void *ctx)
{
	struct etr *etr = ctx;

	for (size_t steps = 0; steps < SCAN_STEPS; steps++) {
		struct scan *scan = tree_next(&etr->moves.scans, NULL, &(struct tree_walk){0});

		if (!scan)
			return;
		if (!scan_next(etr, scan)) {
			tree_remove(&etr->moves.scans, &scan->node);
			free(scan);
		}
	}
	timer_start(&etr->moves.scan, SCAN_GAP);
}

void moves_scan(struct etr *etr, const struct prefix *eid)
{
	const struct mapping *mapping = tree_find(&etr->registration->table->tree, eid);

	if (tree_node_is_leaf(&mapping->node) || tree_find(&etr->moves.scans, eid) ||
	    etr->moves.scans.count >= MOVES_MAX)
		return;
	tree_insert(&etr->moves.scans, &NEW(struct scan)->node, eid);
	timer_hasten(&etr->moves.scan, SCAN_GAP);
}

void moves_init(struct etr *etr)
{
	timer_init(&etr->moves.scan, etr->registration->net->clock, on_scan, etr);
	timer_init(&etr->moves.send, etr->registration->net->clock, send_owed, etr);
	owed_init(&etr->moves.owed);
}

void moves_forget(struct etr *etr)
{
	udp_notify_stop(etr);
	owed_clear(&etr->moves.owed);
}

void moves_clear(struct etr *etr)
{
	timer_stop(&etr->moves.scan);
	tree_free_nodes(&etr->moves.scans, NULL);
	moves_forget(etr);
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

/* The notice's stamp must exceed the ETR's last nonce, so a replay cannot undo a registration. */
bool moves_take_disclaim(struct registration *registration, const struct datagram *datagram)
{
	struct site_notice notice;

	if (!site_notice_parse(datagram->data, datagram->len, &notice) ||
	    notice.kind != NOTICE_DISCLAIM)
		return false;
	const struct site *site = sites_by_eid(registration->sites, &notice.host);
	struct map_register sender = {.has_id = true, .id = notice.id};
	struct etr *etr = site ? etr_find(registration, site, &sender, &datagram->from.addr) : NULL;

	if (!etr || !site_notice_verify(datagram->data, datagram->len, etr_secret(etr), &notice) ||
	    notice.stamp <= etr->auth.nonce)
		return false;
	registration->counters.disclaims_received++;
	withdraw_around(etr, notice.host);
	return true;
}
