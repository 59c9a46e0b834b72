#include "mapping-server/allowed.h"

static uint64_t hash_site(uint64_t hash, const struct site_conf *site)
{
	struct site_keys keys = {0};

	site_keys_configure(&keys, site);
	for (size_t i = 0; i < keys.count; i++)
		hash = hash_u64(hash, keys.at[i].fingerprint);
	CONF_EACH (const struct prefix, prefix, site->prefixes)
		hash = hash_prefix(hash, prefix);
	hash = hash_u64(hash, site->learn_rlocs);
	CONF_EACH (const struct prefix, rloc, site->rlocs)
		hash = hash_prefix(hash, rloc);
	return hash;
}

uint64_t allowed_digest(const struct ms_conf *conf)
{
	uint64_t hash = conf->mirrors.count;
	struct record record;

	CONF_EACH (const struct site_conf, site, conf->sites)
		hash = hash_site(hash, site);
	for (size_t i = 0; conf->file && i < conf->file->count; i++) {
		mapfile_record(&conf->file->lines[i], &record);
		hash = hash_prefix(hash, &record.eid);
		for (size_t at = 0; at < record.locator_count; at++)
			hash = hash_addr(hash, &record.locators[at].addr);
	}
	return hash;
}

static bool keeps_its_locators(const struct site *old, const struct site *site)
{
	if (!site->conf->rlocs.count || site->conf->learn_rlocs)
		return true;
	if (!old->conf->rlocs.count || old->conf->learn_rlocs)
		return false;
	CONF_EACH (const struct prefix, rloc, old->conf->rlocs) {
		const struct site_entry *entry = tree_match(&site->sites->rlocs, rloc);

		while (entry && entry->site != site)
			entry = entry->next;
		if (!entry)
			return false;
	}
	return true;
}

static bool keeps_a_key(const struct site *old, const struct site *site)
{
	for (size_t i = 0; i < old->keys.count; i++)
		for (size_t k = 0; k < site->keys.count; k++)
			if (old->keys.at[i].fingerprint == site->keys.at[k].fingerprint)
				return true;
	return !old->keys.count;
}

void allowed_compare(const struct sites *sites, const struct ms_conf *conf,
                     void (*differs)(void *ctx, const struct prefix *eid), void *ctx)
{
	struct sites fresh = {0};

	sites_configure(&fresh, conf);
	for (size_t i = 0; i < sites->count; i++) {
		const struct site *old = sites->at[i],
		                  *site = sites_by_name(&fresh, old->conf->name);
		bool same = site && keeps_its_locators(old, site) && keeps_a_key(old, site);

		CONF_EACH (const struct prefix, prefix, old->conf->prefixes)
			if (!same || sites_by_eid(&fresh, prefix) != site)
				differs(ctx, prefix);
	}
	CONF_EACH (const struct site_conf, site, conf->sites)
		CONF_EACH (const struct prefix, prefix, site->prefixes)
			if (!sites_by_eid(sites, prefix))
				differs(ctx, prefix);
	sites_clear(&fresh);
}
