#include "router/kernel/places.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "router/router.h"

#define OWN_ADDRESS_TRIES 256

struct place {
	struct tree_node node;
	struct kernel_place wanted, written;
	unsigned round;
	bool is_written;
};

void places_suspect(struct places *places, const struct prefix *eid)
{
	if (!tree_find(&places->away, eid))
		tree_insert(&places->away, NEW(struct tree_node), eid);
}

/* Of two for one prefix, the later counts. */
static void want(struct places *places, const struct prefix *eid, uint32_t kind)
{
	struct prefix key = {0, eid->addr, eid->len};
	struct place *place = tree_find(&places->written, &key);

	if (!place) {
		place = NEW(struct place);
		tree_insert(&places->written, &place->node, &key);
	}
	place->wanted = (struct kernel_place){eid->iid, kind};
	place->round = places->round;
}

/* Asks about a host that belongs to no more specific prefix. In doubt, the daemon decides. */
static bool is_served(const struct places *places, const struct builtin *builtin,
                      const struct prefix *eid)
{
	struct prefix host = prefix_host(eid->iid, &eid->addr);

	for (int i = 0; i < OWN_ADDRESS_TRIES && prefix_covers(eid, &host); i++) {
		const struct tree_node *away = tree_match(&places->away, &host);
		struct prefix inner = tree_prefix(tree_match(builtin->site.eids, &host));

		if (away && tree_prefix(away).len > inner.len)
			inner = tree_prefix(away);
		if (inner.len == eid->len)
			return builtin->ops->delivers(builtin->ctx, &host);
		if (!prefix_following(&inner, &host))
			break;
	}
	return false;
}

static void survey(struct places *places, const struct builtin *builtin)
{
	const struct builtin_site *site = &builtin->site;
	struct tree_walk walk;

	TREE_EACH (struct tree_node, node, &places->away, NULL, walk) {
		if (!builtin->ops->is_away(builtin->ctx, &walk.at)) {
			tree_remove(&places->away, node);
			free(node);
		}
	}
	for (walk.started = false; tree_next(site->eids, NULL, &walk);)
		want(places, &walk.at,
		     is_served(places, builtin, &walk.at) ? PLACE_HERE : PLACE_ELSEWHERE);
	for (walk.started = false; tree_next(&places->away, NULL, &walk);)
		want(places, &walk.at, PLACE_ELSEWHERE);
	for (size_t i = 0; i < site->rloc_count; i++) {
		struct prefix rloc = prefix_host(0, &site->rlocs[i].addr);

		want(places, &rloc, PLACE_LOCATOR);
	}
}

static void write_place(struct place *place, int table, const struct prefix *prefix)
{
	struct kernel_prefix key = kernel_prefix_of(prefix);

	if (place->is_written &&
	    memcmp(&place->wanted, &place->written, sizeof(place->wanted)) == 0)
		return;
	place->written = place->wanted;
	place->is_written = table_put(table, &key, &place->wanted);
	if (!place->is_written)
		log_limited(LEVEL_WARNING, "cannot tell the kernel of %s: %s", PREFIX_TEXT(prefix),
		            strerror(errno));
}

void places_update(struct places *places, const struct builtin *builtin, int table)
{
	struct tree_walk walk;

	places->round++;
	survey(places, builtin);
	TREE_EACH (struct place, place, &places->written, NULL, walk)
		if (place->round == places->round)
			write_place(place, table, &walk.at);
	TREE_EACH (struct place, place, &places->written, NULL, walk) {
		struct kernel_prefix key = kernel_prefix_of(&walk.at);

		if (place->round == places->round)
			continue;
		table_delete(table, &key);
		tree_remove(&places->written, &place->node);
		free(place);
	}
}

void places_release(struct places *places)
{
	tree_free_nodes(&places->written, NULL);
	tree_free_nodes(&places->away, NULL);
}
