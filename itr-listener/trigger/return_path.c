#include "itr-listener/trigger/return_path.h"

#include <stdlib.h>

#include "itr-listener/trigger/listener.h"
#include "itr-listener/xtr/probe.h"
#include "wire/trigger.h"

/* A client's subnet may hold several of our prefixes. */
#define OWN_PREFIXES_MAX 4

struct return_path {
	struct recent announced; /* by our prefix and their locator */
	struct bucket announcements, fetches;
};

void return_path_open(struct itr *itr)
{
	itr->return_path = NEW(struct return_path);
}

void return_path_close(struct itr *itr)
{
	free(itr->return_path);
}

void return_path_forget(struct itr *itr)
{
	memset(&itr->return_path->announced, 0, sizeof(itr->return_path->announced));
}

/* The far site asks for the first address, so that must not lie in another of our prefixes. */
static struct prefix part_for(const struct tree *site, const struct site_mapping *mapping,
                              const struct prefix *client)
{
	struct prefix whole = tree_prefix(&mapping->node),
	              first = prefix_host(whole.iid, &whole.addr);
	struct prefix host = prefix_host(client->iid, &client->addr);

	if (tree_match(site, &first) == mapping || tree_match(site, &host) != mapping)
		return whole;
	return tree_piece(site, &host);
}

static void announce_one(struct itr *itr, const struct cache_entry *entry,
                         const struct site_mapping *mapping, const struct prefix *client)
{
	struct return_path *state = itr->return_path;
	struct prefix theirs = tree_prefix(&entry->node),
	              own = part_for(&itr->conf->site, mapping, client);
	uint64_t own_hash = hash_prefix(map_seed(), &own);
	usec now = itr_now(itr);
	struct record ours;

	for (size_t i = 0; i < entry->locators->count; i++) {
		const struct locator *locator = &entry->locators->at[i];
		uint64_t pair = hash_addr(own_hash, &locator->addr);

		if (locator->priority == LOCATOR_UNUSABLE ||
		    recent_wait(&state->announced, pair, now) ||
		    !listener_allows(itr, &state->announcements))
			continue;
		recent_mark(&state->announced, pair, now + TRIGGER_REPEAT);
		site_record(itr->conf, mapping, &ours);
		ours.eid = own;
		itr->counters.return_paths_announced +=
		        probes_send_with(itr, &locator->addr, &theirs, &ours);
	}
}

void return_path_announce(struct itr *itr, const struct cache_entry *entry,
                          const struct prefix *client)
{
	const struct tree *site = &itr->conf->site;
	struct prefix theirs = tree_prefix(&entry->node), scope = *client;
	struct tree_walk walk;
	size_t left = OWN_PREFIXES_MAX;

	if (!entry->locators || !itr->conf->triggers.return_path)
		return;
	/* A client may ask over one family and connect over the other, or ask through a forwarder.
	 */
	if (scope.addr.afi != theirs.addr.afi || !site_overlapping(itr->conf, &scope))
		scope = (struct prefix){theirs.iid, {.afi = theirs.addr.afi}, 0};
	const struct site_mapping *around = tree_match(site, &scope);

	if (around) {
		announce_one(itr, entry, around, &scope);
		return;
	}
	TREE_EACH (const struct site_mapping, mapping, site, &scope, walk) {
		announce_one(itr, entry, mapping, &scope);
		if (!--left)
			break;
	}
}

void return_path_fetch(struct itr *itr, const struct prefix *theirs)
{
	const struct itr_conf *conf = itr->conf;
	struct prefix host = prefix_host(theirs->iid, &theirs->addr);

	if (!conf->triggers.enable || !conf->triggers.return_path ||
	    !site_in_instance(conf, host.iid) || !site_is_remote(conf, &host))
		return;
	const struct cache_entry *entry = cache_lookup(itr->cache, &host);

	if ((!entry || !listener_is_fresh(itr, entry)) && !client_is_asking(itr->client, &host) &&
	    listener_allows(itr, &itr->return_path->fetches))
		itr->counters.return_paths_fetched +=
		        client_ask(itr->client, &host, NULL, ORIGIN_RETURN_PATH);
}
