#include "router/kernel/places.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"

struct place {
	struct tree_node node;
	struct kernel_place wanted, written;
	unsigned round;
	bool is_written;
};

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

/* One among our own addresses is left to the daemon. */
static void want_proxy(struct places *places, const struct router_conf *site,
                       const struct prefix *proxy)
{
	if (!site_overlaps(site, proxy))
		want(places, proxy, PLACE_PROXY);
}

static void want_all(struct places *places, const struct control_plane *xtr)
{
	const struct router_conf *site = xtr->env.site;
	struct tree_walk walk;

	CONF_EACH (const struct prefix, proxy, site->builtin.proxy_itrs)
		want_proxy(places, site, proxy);
	CONF_EACH (const struct locator, proxy, site->builtin.proxy_etrs) {
		struct prefix host = prefix_host(0, &proxy->addr);

		want_proxy(places, site, &host);
	}
	TREE_EACH (const struct site_mapping, mapping, &site->mappings, NULL, walk)
		want(places, &walk.at,
		     database_offers(xtr->database, mapping) ? PLACE_HERE : PLACE_ELSEWHERE);
	for (walk.started = false; moves_next(xtr->moves, &walk);)
		want(places, &walk.at, PLACE_ELSEWHERE);
	CONF_EACH (const struct locator, rloc, site->rlocs) {
		struct prefix host = prefix_host(0, &rloc->addr);

		want(places, &host, PLACE_LOCATOR);
	}
}

static void write_place(struct place *place, const struct kernel_io *io,
                        const struct prefix *prefix)
{
	struct kernel_prefix key = kernel_prefix_of(prefix);

	if (place->is_written &&
	    memcmp(&place->wanted, &place->written, sizeof(place->wanted)) == 0)
		return;
	place->written = place->wanted;
	place->is_written = io->put(io, TABLE_PLACES, &key, &place->wanted);
	if (!place->is_written)
		log_limited(LEVEL_WARNING, "cannot tell the kernel of %s: %s", PREFIX_TEXT(prefix),
		            strerror(errno));
}

void places_update(struct places *places, const struct control_plane *xtr,
                   const struct kernel_io *io)
{
	struct tree_walk walk;

	places->round++;
	want_all(places, xtr);
	TREE_EACH (struct place, place, &places->written, NULL, walk)
		if (place->round == places->round)
			write_place(place, io, &walk.at);
	TREE_EACH (struct place, place, &places->written, NULL, walk) {
		struct kernel_prefix key = kernel_prefix_of(&walk.at);

		if (place->round == places->round)
			continue;
		io->remove(io, TABLE_PLACES, &key);
		tree_remove(&places->written, &place->node);
		free(place);
	}
}

void places_release(struct places *places)
{
	tree_free_nodes(&places->written, NULL);
}
