#include "mapping-server/sites.h"

#include <stdlib.h>

static int by_name(const void *a, const void *b)
{
	const struct site *const *x = a, *const *y = b;

	return strcmp((*x)->conf->name, (*y)->conf->name);
}

int iid_compare(const void *a, const void *b)
{
	uint32_t x = *(const uint32_t *)a, y = *(const uint32_t *)b;

	return (x > y) - (x < y);
}

static void empty(struct tree *tree)
{
	struct tree_walk walk;

	TREE_EACH (struct site_entry, entry, tree, NULL, walk) {
		tree_remove(tree, &entry->node);
		for (struct site_entry *at = entry, *next; at; at = next) {
			next = at->next;
			free(at);
		}
	}
}

static void enter(struct tree *tree, const struct prefix *prefix, struct site *site)
{
	struct site_entry *entry = NEW(struct site_entry), *first = tree_find(tree, prefix);

	entry->site = site;
	if (first)
		first->last->next = entry;
	else
		tree_insert(tree, &entry->node, prefix);
	(first ? first : entry)->last = entry;
}

static void list_instances(struct site *site)
{
	size_t count = site->conf->prefixes.count;
	uint32_t *iids = must_alloc((count + 1) * sizeof(*iids));

	for (size_t i = 0; i < count; i++)
		iids[i] = site->conf->prefixes.at[i].iid;
	qsort(iids, count, sizeof(*iids), iid_compare);
	free(site->instances);
	site->instances = iids;
	site->instance_count = 1;
	for (size_t i = 1; i < count; i++)
		if (iids[i] != iids[i - 1])
			iids[site->instance_count++] = iids[i];
}

static void adopt(struct sites *sites, struct site *site, const struct site_conf *conf)
{
	uint64_t hash = hash_u64(map_seed(), conf->as);

	site->conf = conf;
	site_keys_configure(&site->keys, conf);
	site->sites = sites;
	site->tags = (struct mapfile_tags){conf->as, conf->names.count, conf->names.at};
	sites->roaming += site_roams(site);
	sites->with_prefixes += conf->prefixes.count > 0;
	list_instances(site);
	CONF_EACH (const struct name, name, conf->names)
		hash = hash_bytes(hash, name->wire, name->len);
	CONF_EACH (const struct prefix, prefix, conf->prefixes) {
		enter(&sites->prefixes, prefix, site);
		sites->tags_hash += hash_prefix(hash, prefix);
	}
	CONF_EACH (const struct prefix, rloc, conf->rlocs)
		enter(&sites->rlocs, rloc, site);
}

static int has_name(const void *name, const void *site)
{
	return strcmp(name, (*(const struct site *const *)site)->conf->name);
}

struct site *sites_by_name(const struct sites *sites, const char *name)
{
	struct site **found = sites->count ? bsearch(name, sites->at, sites->count,
	                                             sizeof(struct site *), has_name)
	                                   : NULL;

	return found ? *found : NULL;
}

static struct site *find_or_make(struct sites *sites, const struct site_conf *conf)
{
	struct site *site = sites_by_name(sites, conf->name);

	if (site) {
		site->removed = false;
		sites->merge_changed |= site->conf->merge != conf->merge;
		return site;
	}
	site = NEW(struct site);
	list_init(&site->former);
	return site;
}

bool sites_configure(struct sites *sites, const struct ms_conf *conf)
{
	struct site **fresh = must_resize(NULL, conf->sites.count, sizeof(struct site *));
	uint64_t old_hash = sites->tags_hash;

	empty(&sites->prefixes);
	empty(&sites->rlocs);
	sites->tags_hash = sites->roaming = sites->with_prefixes = 0;
	sites->merge_changed = false;
	for (size_t i = 0; i < sites->count; i++)
		sites->at[i]->removed = true;
	for (size_t i = 0; i < conf->sites.count; i++) {
		fresh[i] = find_or_make(sites, &conf->sites.at[i]);
		adopt(sites, fresh[i], &conf->sites.at[i]);
	}
	sites->removed = sites->at;
	for (size_t i = 0; i < sites->count; i++)
		if (sites->at[i]->removed)
			sites->removed[sites->removed_count++] = sites->at[i];
	sites->at = fresh;
	sites->count = conf->sites.count;
	qsort(fresh, sites->count, sizeof(struct site *), by_name);
	return sites->tags_hash != old_hash;
}

static void free_sites(struct site **at, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		free(at[i]->instances);
		free(at[i]);
	}
	free(at);
}

void sites_collect(struct sites *sites)
{
	free_sites(sites->removed, sites->removed_count);
	sites->removed = NULL;
	sites->removed_count = 0;
}

void sites_clear(struct sites *sites)
{
	sites_collect(sites);
	empty(&sites->prefixes);
	empty(&sites->rlocs);
	free_sites(sites->at, sites->count);
	*sites = (struct sites){0};
}

struct site *sites_by_eid(const struct sites *sites, const struct prefix *eid)
{
	const struct site_entry *entry = tree_match(&sites->prefixes, eid);

	return entry ? entry->site : NULL;
}

bool sites_lie_inside(const struct sites *sites, const struct prefix *prefix)
{
	return tree_has_inside(&sites->prefixes, prefix) && !sites_by_eid(sites, prefix);
}

const struct site_entry *sites_sharing_rloc(const struct sites *sites, const struct addr *addr)
{
	struct prefix host = prefix_host(0, addr);
	const struct site_entry *listed = tree_match(&sites->rlocs, &host);
	const struct learnt_rloc *learnt = listed ? NULL : tree_find(&sites->learnt, &host);

	return learnt ? learnt->first : listed;
}

struct site *sites_by_rloc(const struct sites *sites, const struct addr *addr)
{
	const struct site_entry *entry = sites_sharing_rloc(sites, addr);

	return entry ? entry->site : NULL;
}

bool site_has_instance(const struct site *site, uint32_t iid)
{
	return bsearch(&iid, site->instances, site->instance_count, sizeof(iid), iid_compare);
}

bool site_owns_rloc(const struct sites *sites, const struct site *site, const struct addr *addr)
{
	const struct site_entry *entry = sites_sharing_rloc(sites, addr);

	while (entry && entry->site != site)
		entry = entry->next;
	return entry != NULL;
}

bool site_roams(const struct site *site)
{
	return site->conf->prefixes.count && (!site->conf->rlocs.count || site->conf->learn_rlocs);
}

bool site_allows_rloc(const struct site *site, const struct addr *addr)
{
	return !site->conf->rlocs.count || site->conf->learn_rlocs ||
	       prefixes_hold(site->conf->rlocs.at, site->conf->rlocs.count, addr);
}

uint8_t site_verify(const struct site *site, const uint8_t *message, size_t len,
                    const struct auth *auth)
{
	bool accepted = !site->conf->algorithms.count;

	CONF_EACH (const uint32_t, index, site->conf->algorithms)
		accepted |= *index + 1 == auth->algorithm;
	for (size_t i = 0; accepted && i < site->keys.count; i++)
		if (auth_verify(message, len, auth, site->keys.at[i].secret))
			return site->keys.at[i].tag;
	return 0;
}

const struct secret *site_secret(const struct site *site, uint8_t tag)
{
	const struct site_key *key = site_keys_find(&site->keys, tag);

	return key ? key->secret : &site->conf->key;
}
