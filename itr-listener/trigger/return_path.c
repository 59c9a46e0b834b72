#include "itr-listener/trigger/return_path.h"

#include "itr-listener/trigger/prefetch.h"

/* A client's subnet may hold several of our prefixes. */
#define OWN_PREFIXES_MAX 4

struct return_path {
	const struct itr_env *env;
	struct client *client;
	struct probes *probes;
	struct recent announced; /* by our prefix and their locator */
	struct bucket announcements, fetches;
};

struct return_path *return_path_new(const struct itr_env *env, struct client *client,
                                    struct probes *probes)
{
	struct return_path *path = NEW(struct return_path);

	*path = (struct return_path){env, client, probes};
	return path;
}

void return_path_forget(struct return_path *path)
{
	memset(&path->announced, 0, sizeof(path->announced));
}

/* The far site asks for the first address, so that must not lie in another of our prefixes. */
static struct prefix announced_prefix(const struct tree *site, const struct site_mapping *mapping,
                                      const struct prefix *client)
{
	struct prefix whole = tree_prefix(&mapping->node),
	              first = prefix_host(whole.iid, &whole.addr);
	struct prefix host = prefix_host(client->iid, &client->addr);

	if (tree_match(site, &first) == mapping || tree_match(site, &host) != mapping)
		return whole;
	return tree_uniform(site, &host);
}

static void announce_one(struct return_path *path, const struct cache_entry *entry,
                         const struct site_mapping *mapping, const struct prefix *client)
{
	struct prefix theirs = tree_prefix(&entry->node),
	              own = announced_prefix(&path->env->conf->site.mappings, mapping, client);
	uint64_t own_hash = hash_prefix(map_seed(), &own);
	usec now = env_now(path->env);
	struct record ours;

	for (size_t i = 0; i < entry->locators->count; i++) {
		const struct locator *locator = &entry->locators->at[i];
		uint64_t pair = hash_addr(own_hash, &locator->addr);

		if (locator->priority == LOCATOR_UNUSABLE ||
		    recent_wait(&path->announced, pair, now) ||
		    !prefetch_allowed(path->env, &path->announcements))
			continue;
		recent_mark(&path->announced, pair, now + TRIGGER_REPEAT);
		site_record(&path->env->conf->site, mapping, &ours);
		ours.eid = own;
		path->env->counters->return_paths_announced +=
		        probes_send_with(path->probes, &locator->addr, &theirs, &ours);
	}
}

void return_path_announce(struct return_path *path, const struct cache_entry *entry,
                          const struct prefix *client)
{
	const struct tree *site = &path->env->conf->site.mappings;
	struct prefix theirs = tree_prefix(&entry->node), scope = *client;
	struct tree_walk walk;
	size_t left = OWN_PREFIXES_MAX;

	if (!entry->locators || !path->env->conf->triggers.return_path)
		return;
	/* A client may ask over one family and connect over the other, or use a forwarder. */
	if (scope.addr.afi != theirs.addr.afi || !site_overlapping(&path->env->conf->site, &scope))
		scope = (struct prefix){theirs.iid, {.afi = theirs.addr.afi}, 0};
	const struct site_mapping *around = tree_match(site, &scope);

	if (around) {
		announce_one(path, entry, around, &scope);
		return;
	}
	TREE_EACH (const struct site_mapping, mapping, site, &scope, walk) {
		announce_one(path, entry, mapping, &scope);
		if (!--left)
			break;
	}
}

void return_path_fetch(struct return_path *path, const struct prefix *theirs)
{
	const struct itr_conf *conf = path->env->conf;
	struct prefix host = prefix_host(theirs->iid, &theirs->addr);

	if (!conf->triggers.enable || !conf->triggers.return_path ||
	    !site_in_instance(&conf->site, host.iid) || !site_is_remote(&conf->site, &host))
		return;
	struct cache *cache = client_cache(path->client);
	const struct cache_entry *entry = cache_lookup(cache, &host);

	if ((!entry || !prefetch_is_fresh(cache, entry)) &&
	    !client_is_asking(path->client, &host) && prefetch_allowed(path->env, &path->fetches))
		path->env->counters->return_paths_fetched +=
		        client_ask(path->client, &host, NULL, ORIGIN_RETURN_PATH);
}
