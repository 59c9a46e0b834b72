#include "itr-listener/xtr/solicit.h"

#include <stdlib.h>

#include "itr-listener/xtr/direct.h"

#define PEER_MEMORY MINUTE
#define ROUNDS 2 /* an SMR can be lost, or come before every Map-Server knows */
#define ROUND_PAUSE (3 * SECOND)
#define REGISTRATION_WAIT SECOND
#define SLICE 64 /* SMRs, each 10 ms */
#define OBEY_RATE 1000

struct peer {
	struct tree_node node;
	struct link link; /* oldest first */
	usec seen;
	struct prefix eid; /* one of theirs, or AFI_NONE */
};

struct solicitor {
	struct tree peers;
	struct link by_age;
	struct prefix changed[SOLICITED_PREFIXES_MAX];
	size_t changed_count;
	unsigned rounds_left;
	struct tree_walk round;
	struct timer timer;
	struct bucket obeyed;
};

static void peer_free(struct solicitor *solicitor, struct peer *peer)
{
	tree_remove(&solicitor->peers, &peer->node);
	list_remove(&peer->link);
	free(peer);
}

static struct peer *note(struct itr *itr, const struct addr *addr)
{
	struct solicitor *solicitor = itr->solicitor;
	struct prefix host = prefix_host(0, addr);
	struct peer *peer = tree_find(&solicitor->peers, &host);

	if (!peer) {
		if (solicitor->peers.count == SOLICITED_PEERS_MAX)
			peer_free(solicitor, LIST_HEAD_OF(&solicitor->by_age, struct peer, link));
		peer = NEW(struct peer);
		tree_insert(&solicitor->peers, &peer->node, &host);
	}
	peer->seen = itr_now(itr);
	list_append(&solicitor->by_age, &peer->link);
	return peer;
}

void solicit_note_peer(struct itr *itr, const struct addr *peer)
{
	note(itr, peer);
}

static void tell(struct itr *itr, const struct peer *peer, const struct addr *to)
{
	const struct solicitor *solicitor = itr->solicitor;

	for (size_t i = 0; i < solicitor->changed_count; i++) {
		const struct prefix *changed = &solicitor->changed[i];
		bool known = peer->eid.addr.afi != AFI_NONE && peer->eid.iid == changed->iid;

		direct_solicit(itr, to, changed, known ? &peer->eid : changed);
	}
}

static void on_timer(void *ctx)
{
	struct itr *itr = ctx;
	struct solicitor *solicitor = itr->solicitor;

	for (size_t sent = 0; sent < SLICE; sent += solicitor->changed_count) {
		const struct peer *peer = tree_next(&solicitor->peers, NULL, &solicitor->round);

		if (!peer) {
			solicitor->round.started = false;
			if (--solicitor->rounds_left)
				timer_start(&solicitor->timer, ROUND_PAUSE);
			else
				solicitor->changed_count = 0;
			return;
		}
		if (itr_now(itr) - peer->seen < PEER_MEMORY)
			tell(itr, peer, &solicitor->round.at.addr);
	}
	timer_start(&solicitor->timer, 10 * MSEC);
}

static bool same_locators(const struct locset *a, const struct locset *b)
{
	if (!a || !b)
		return a == b;
	return a->count == b->count && memcmp(a->at, b->at, a->count * sizeof(*a->at)) == 0;
}

static void add_changed(struct solicitor *solicitor, const struct prefix *eid)
{
	for (size_t i = 0; i < solicitor->changed_count; i++)
		if (prefix_equal(&solicitor->changed[i], eid))
			return;
	if (solicitor->changed_count < SOLICITED_PREFIXES_MAX)
		solicitor->changed[solicitor->changed_count++] = *eid;
}

/* What changed or went, and what is new inside a prefix that peers may have, and that hides it. */
static bool find_changes(struct solicitor *solicitor, const struct tree *old,
                         const struct tree *new)
{
	struct tree_walk walk;
	bool changes = false;

	TREE_EACH (const struct site_mapping, was, old, NULL, walk) {
		if (!tree_find(new, &walk.at)) {
			add_changed(solicitor, &walk.at);
			changes = true;
		}
	}
	TREE_EACH (const struct site_mapping, is, new, NULL, walk) {
		const struct site_mapping *was = tree_match(old, &walk.at);

		if (was && !same_locators(was->locators, is->locators)) {
			add_changed(solicitor, &walk.at);
			changes = true;
		}
	}
	return changes;
}

void solicit_changes(struct itr *itr, const struct itr_conf *old)
{
	struct solicitor *solicitor = itr->solicitor;

	if (!site_is_etr(itr->conf) || !find_changes(solicitor, &old->site, &itr->conf->site))
		return;
	LIST_EACH (const struct cache_entry, entry, &itr->cache->busy, link)
		for (size_t i = 0; entry->locators && i < entry->locators->count; i++)
			note(itr, &entry->locators->at[i].addr)->eid = tree_prefix(&entry->node);
	solicitor->rounds_left = ROUNDS;
	solicitor->round.started = false;
	timer_start(&solicitor->timer, itr->conf->servers.count ? REGISTRATION_WAIT : 0);
}

void solicit_registered(struct itr *itr)
{
	if (itr->solicitor->rounds_left == ROUNDS && !itr->solicitor->round.started)
		timer_hasten(&itr->solicitor->timer, 0);
}

/* A Source-EID has no length, so it also names the wider prefixes that start at it. */
static void obey(struct itr *itr, const struct prefix *eid)
{
	const struct tree *tree = &itr->cache->tree;
	const struct cache_entry *best = eid->addr.afi ? tree_match(tree, eid) : NULL;
	struct prefix at;

	for (const struct cache_entry *entry = best; entry; entry = tree_parent(tree, &at)) {
		at = tree_prefix(&entry->node);
		if ((entry == best || addr_equal(&at.addr, &eid->addr)) &&
		    cache_remaining(itr->cache, entry) &&
		    bucket_take(&itr->solicitor->obeyed, itr_now(itr), OBEY_RATE))
			client_refresh(itr->client, entry, true);
	}
}

void solicit_obey(struct itr *itr, const struct map_request *smr)
{
	struct questions questions = smr->questions;
	struct question question;

	/* The RFC does not say which field names the mapping, so both count. */
	itr->counters.smrs_received++;
	obey(itr, &smr->source);
	while (questions_next(&questions, &question))
		if (!question.name.len)
			obey(itr, &question.eid);
}

void solicit_open(struct itr *itr)
{
	itr->solicitor = NEW(struct solicitor);
	list_init(&itr->solicitor->by_age);
	timer_init(&itr->solicitor->timer, itr->net->clock, on_timer, itr);
}

void solicit_close(struct itr *itr)
{
	LIST_EACH (struct peer, peer, &itr->solicitor->by_age, link)
		peer_free(itr->solicitor, peer);
	timer_stop(&itr->solicitor->timer);
	free(itr->solicitor);
}
