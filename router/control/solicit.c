#include "router/control/solicit.h"

#include <stdlib.h>

#include "router/control/direct.h"

#define PEER_MEMORY MINUTE
#define ROUNDS 2 /* an SMR can be lost, or come before every Map-Server knows */
#define ROUND_PAUSE (3 * SECOND)
#define REGISTRATION_WAIT SECOND
#define SLICE 64         /* SMRs, each 10 ms */
#define OBEY_RATE 100000 /* entries of the cache that SMRs may make us look at, in a second */
/* SMRs a second to the senders of misdelivered packets: to one /24 or /56, and in all. */
#define SUBNET_RATE 100
#define SENDERS_RATE 1000
#define FAREWELL_WAIT (50 * MSEC) /* so that our withdrawals arrive first */

struct peer {
	struct tree_node node;
	struct link link; /* oldest first */
	usec seen;
	struct prefix eid; /* one of theirs, or AFI_NONE */
};

struct change {
	struct prefix eid;
	unsigned rounds_left;
};

struct solicitor {
	const struct router_env *env;
	struct client *client;
	struct cache *cache;
	struct probes *probes;
	struct tree peers;
	struct link by_age;
	struct change changed[SOLICITED_PREFIXES_MAX];
	size_t changed_count;
	bool news; /* some change has not had a whole round yet */
	struct tree_walk round;
	struct timer timer;
	struct bucket obeyed, told;
	struct buckets told_subnets;
	struct recent told_senders;
	bool leaving;
};

static void peer_free(struct solicitor *solicitor, struct peer *peer)
{
	tree_remove(&solicitor->peers, &peer->node);
	list_remove(&peer->link);
	free(peer);
}

static struct peer *note(struct solicitor *solicitor, const struct addr *addr)
{
	struct prefix host = prefix_host(0, addr);
	struct peer *peer = tree_find(&solicitor->peers, &host);

	if (!peer) {
		if (solicitor->peers.count == SOLICITED_PEERS_MAX)
			peer_free(solicitor, LIST_HEAD_OF(&solicitor->by_age, struct peer, link));
		peer = NEW(struct peer);
		tree_insert(&solicitor->peers, &peer->node, &host);
	}
	peer->seen = env_now(solicitor->env);
	list_append(&solicitor->by_age, &peer->link);
	return peer;
}

void solicit_note_peer(struct solicitor *solicitor, const struct addr *peer)
{
	note(solicitor, peer);
}

static void tell(struct solicitor *solicitor, const struct peer *peer, const struct addr *to)
{
	/* To another premap, the record gives the length of what has changed. */
	bool premap = probes_is_premap(solicitor->probes, to);

	for (size_t i = 0; i < solicitor->changed_count; i++) {
		const struct prefix *changed = &solicitor->changed[i].eid;
		bool known =
		        !premap && peer->eid.addr.afi != AFI_NONE && peer->eid.iid == changed->iid;

		direct_solicit(solicitor->env, to, changed, known ? &peer->eid : changed);
	}
}

static usec registration_wait(const struct solicitor *solicitor)
{
	return solicitor->env->site->servers.count ? REGISTRATION_WAIT : 0;
}

static void end_round(struct solicitor *solicitor)
{
	size_t kept = 0;

	solicitor->round.started = solicitor->news = false;
	for (size_t i = 0; i < solicitor->changed_count; i++) {
		struct change change = solicitor->changed[i];

		if (--change.rounds_left)
			solicitor->changed[kept++] = change;
		solicitor->news |= change.rounds_left == ROUNDS;
	}
	solicitor->changed_count = kept;
	if (kept)
		timer_start(&solicitor->timer,
		            solicitor->news ? registration_wait(solicitor) : ROUND_PAUSE);
}

static void on_timer(void *ctx)
{
	struct solicitor *solicitor = ctx;

	for (size_t sent = 0; sent < SLICE; sent += solicitor->changed_count) {
		const struct peer *peer = tree_next(&solicitor->peers, NULL, &solicitor->round);

		if (!peer) {
			end_round(solicitor);

			return;
		}
		/*
		 * When we stop, only premap routers are told. Any other would ask, be denied, and
		 * keep that denial for a minute after we are back.
		 */
		if (env_now(solicitor->env) - peer->seen < PEER_MEMORY &&
		    (!solicitor->leaving ||
		     probes_is_premap(solicitor->probes, &solicitor->round.at.addr)))
			tell(solicitor, peer, &solicitor->round.at.addr);
	}
	timer_start(&solicitor->timer, 10 * MSEC);
}

static bool same_locators(const struct locset *a, const struct locset *b)
{
	if (!a || !b)
		return a == b;
	return a->count == b->count && memcmp(a->at, b->at, a->count * sizeof(*a->at)) == 0;
}

/* False if there is no room, even in the place of a change that has had a round. */
static bool add_changed(struct solicitor *solicitor, const struct prefix *eid)
{
	/* A round that is under way has passed some peers, and does not count. */
	struct change change = {*eid, ROUNDS + solicitor->round.started}, *place = NULL;

	for (size_t i = solicitor->changed_count; i-- > 0;) {
		if (prefix_equal(&solicitor->changed[i].eid, eid)) {
			solicitor->changed[i] = change;
			return true;
		}
		if (solicitor->changed[i].rounds_left < ROUNDS)
			place = &solicitor->changed[i];
	}
	if (solicitor->changed_count < SOLICITED_PREFIXES_MAX)
		place = &solicitor->changed[solicitor->changed_count++];
	if (place)
		*place = change;
	return place;
}

/* Mappings that changed or went, and new ones that a cached wider prefix would hide from peers. */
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

static void begin_rounds(struct solicitor *solicitor, usec wait)
{
	bool waiting = solicitor->news && !solicitor->round.started;

	if (!solicitor->changed_count)
		return;
	solicitor->news = true;
	timer_hasten(&solicitor->timer, wait);
	if (waiting)
		return;
	LIST_EACH (const struct cache_entry, entry, &solicitor->cache->busy, link)
		for (size_t i = 0; entry->locators && i < entry->locators->count; i++)
			note(solicitor, &entry->locators->at[i].addr)->eid =
			        tree_prefix(&entry->node);
}

void solicit_changes(struct solicitor *solicitor, const struct router_conf *old)
{
	if (site_is_etr(solicitor->env->site) &&
	    find_changes(solicitor, &old->mappings, &solicitor->env->site->mappings))
		begin_rounds(solicitor, registration_wait(solicitor));
}

void solicit_announce(struct solicitor *solicitor, const struct prefix *eid)
{
	const struct tree *site = &solicitor->env->site->mappings;
	bool room = true;

	if (!site_is_etr(solicitor->env->site))
		return;
	if (eid)
		add_changed(solicitor, eid);
	/* If there are too many to name, the outermost are those that most peers have. */
	for (int inner = 0; !eid && inner < 2; inner++) {
		struct tree_walk walk = {0};

		while (room && tree_next(site, NULL, &walk))
			if (inner || !tree_parent(site, &walk.at))
				room = add_changed(solicitor, &walk.at);
	}
	begin_rounds(solicitor, solicitor->leaving ? FAREWELL_WAIT : registration_wait(solicitor));
}

bool solicit_farewell(struct solicitor *solicitor)
{
	if (!solicitor->leaving) {
		solicitor->leaving = true;
		solicitor->round.started = false;

		solicit_announce(solicitor, NULL);
	}
	return !solicitor->news || !solicitor->peers.count;
}

void solicit_sender(struct solicitor *solicitor, const struct addr *sender,
                    const struct prefix *source, const struct prefix *destination)
{
	struct prefix subnet = prefix_subnet(0, sender);
	usec now = env_now(solicitor->env);

	if (!recent_take(&solicitor->told_senders,
	                 hash_addr(hash_prefix(map_seed(), destination), sender), now, SECOND))
		return;
	if (buckets_take(&solicitor->told_subnets, hash_prefix(map_seed(), &subnet), now,
	                 SUBNET_RATE) &&
	    bucket_take(&solicitor->told, now, SENDERS_RATE))
		direct_solicit(solicitor->env, sender, destination, source);
	else
		solicitor->env->counters->smrs_limited++;
}

void solicit_registered(struct solicitor *solicitor)
{
	if (solicitor->news && !solicitor->round.started)
		timer_hasten(&solicitor->timer, 0);
}

/*
 * A Source-EID has no length, so it also names the wider prefixes that start at it. Unless `exact`,
 * all addresses in one entry share one look-up.
 */
static void obey(struct solicitor *solicitor, const struct prefix *eid, bool exact)
{
	const struct tree *tree = &solicitor->cache->tree;
	struct prefix at, host = prefix_host(eid->iid, &eid->addr);
	const struct cache_entry *best = eid->addr.afi ? tree_match(tree, &host) : NULL;

	for (const struct cache_entry *entry = best; entry; entry = tree_parent(tree, &at)) {
		at = tree_prefix(&entry->node);
		if ((entry != best && !addr_equal(&at.addr, &eid->addr)) ||
		    !cache_remaining(solicitor->cache, entry) ||
		    !bucket_take(&solicitor->obeyed, env_now(solicitor->env), OBEY_RATE))
			continue;
		if (entry != best || !exact) {
			client_doubt_entry(solicitor->client, entry, DOUBT_CHANGED);
			continue;
		}
		client_doubt(solicitor->client, &host, DOUBT_CHANGED, NULL);
		probes_ask_about(solicitor->probes, entry, &host);
	}
}

/* We may have only parts of a wide prefix, none of which holds its first address. */
static void obey_inside(struct solicitor *solicitor, const struct prefix *eid)
{
	struct tree_walk walk;

	TREE_EACH (const struct cache_entry, entry, &solicitor->cache->tree, eid, walk) {
		if (!bucket_take(&solicitor->obeyed, env_now(solicitor->env), OBEY_RATE))
			return;
		if (entry->locators && !tree_parent(&solicitor->cache->tree, &walk.at))
			client_doubt_entry(solicitor->client, entry, DOUBT_CHANGED);
	}
}

void solicit_obey(struct solicitor *solicitor, const struct map_request *smr)
{
	struct questions questions = smr->questions;
	struct question question;

	/* The RFC does not say which field names the mapping, so both count. */
	solicitor->env->counters->smrs_received++;
	obey(solicitor, &smr->source, true);
	for (bool first = true; questions_next(&questions, &question); first = false) {
		if (question.name.len || !question.eid.addr.afi)
			continue;
		obey(solicitor, &question.eid, first);
		obey_inside(solicitor, &question.eid);
	}
	if (smr->rloc_count)
		probes_ask_sender(solicitor->probes, smr->rlocs);
}

struct solicitor *solicit_new(const struct router_env *env, struct client *client,
                              struct probes *probes)
{
	struct solicitor *solicitor = NEW(struct solicitor);

	*solicitor = (struct solicitor){env, client, client_cache(client), probes};
	list_init(&solicitor->by_age);
	timer_init(&solicitor->timer, env->net->clock, on_timer, solicitor);
	return solicitor;
}

void solicit_free(struct solicitor *solicitor)
{
	LIST_EACH (struct peer, peer, &solicitor->by_age, link)
		peer_free(solicitor, peer);
	timer_stop(&solicitor->timer);
	free(solicitor);
}
