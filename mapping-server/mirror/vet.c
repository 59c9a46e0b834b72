/* Inside the prefixes of our sites, a mirrored mapping may lead only to that site's routers. */
#include "lisp/locset.h"
#include "mapping-server/learnt_rlocs.h"
#include "mapping-server/mirror/private.h"

/* Where a site that roams and registers only elsewhere has its routers, only the origin knows. */
static bool is_router(const struct site *site, const struct addr *addr)
{
	const struct site_entry *entry = rlocs_sites(&site->sites->registered, addr);

	while (entry && entry->site != site)
		entry = entry->next;
	return entry || (site_roams(site) && !site->etrs) ||
	       prefixes_hold(site->conf->rlocs.at, site->conf->rlocs.count, addr);
}

/* A hint lets the origin give any answer, so it will do only for a site that we do not hear from.
 */
static bool obeys(const struct site *site, const struct record *record)
{
	if (!record->locator_count)
		return !site->etrs && (record_is_hint(record) || site_roams(site));
	for (size_t i = 0; i < record->locator_count; i++)
		if (!is_router(site, &record->locators[i].addr))
			return false;
	return true;
}

static void refuse(struct mirror *mirror, const struct site *site, const struct prefix *eid)
{
	const struct mapping *ours = tree_find(&mirror->mirrors->table->tree, eid);

	mirror->refused = true;
	if (ours && !mapping_mirrored(ours))
		return;
	mirror->mirrors->env->counters.mirror_refused++;
	log_limited(LEVEL_WARNING,
	            "mirror %s: %s is left out: it lies in site \"%s\", and does not lead to that "
	            "site's rlocs",
	            mirror->host, PREFIX_TEXT(eid), site->conf->name);
}

bool vet_record(struct mirror *mirror, const struct record *record)
{
	const struct table *table = mirror->mirrors->table;
	const struct site *site = sites_by_eid(table->sites, &record->eid);

	if (!site || obeys(site, record))
		return true;
	const struct claim *had =
	        mapping_claim(tree_find(&table->tree, &record->eid), &mirror->owner);

	/* These locators passed before, and the site may since have lost its way to us. */
	if (had && had->locators && locset_matches(had->locators, record))
		return true;
	refuse(mirror, site, &record->eid);
	return false;
}

static void vet_claim(struct mirror *mirror, const struct site *site, const struct prefix *eid)
{
	struct table *table = mirror->mirrors->table;
	const struct claim *claim = mapping_claim(tree_find(&table->tree, eid), &mirror->owner);

	if (!claim)
		return;
	struct record record = {*eid, claim->ttl, .action = claim->action};

	locset_to_record(claim->locators, &record);
	if (obeys(site, &record))
		return;
	refuse(mirror, site, eid);
	table_withdraw(table, &mirror->owner, eid);
}

static void vet_around(struct table *table, struct prefix eid)
{
	for (struct mapping *cover; (cover = tree_parent(&table->tree, &eid));) {
		eid = tree_prefix(&cover->node);
		if (sites_lie_inside(table->sites, &eid))
			table_unproxy_mirrored(table, cover);
	}
}

static void vet_site(struct mirrors *mirrors, struct site *site)
{
	struct tree_walk walk;

	site->unvetted = false;
	CONF_EACH (const struct prefix, prefix, site->conf->prefixes) {
		vet_around(mirrors->table, *prefix);
		TREE_EACH (const struct mapping, mapping, &mirrors->table->tree, prefix, walk)
			for (size_t i = 0; i < mirrors->count; i++)
				vet_claim(mirrors->at[i], site, &walk.at);
	}
}

void vet_sites(void *mirrors)
{
	const struct sites *sites = ((struct mirrors *)mirrors)->table->sites;

	for (size_t i = 0; i < sites->count; i++)
		if (sites->at[i]->unvetted)
			vet_site(mirrors, sites->at[i]);
}

void mirrors_vet_soon(struct mirrors *mirrors, struct site *site)
{
	if (!mirrors->count)
		return;
	site->unvetted = true;
	timer_hasten(&mirrors->vet, 0);
}

void mirrors_vet_all(struct mirrors *mirrors)
{
	const struct sites *sites = mirrors->table->sites;

	for (size_t i = 0; i < mirrors->count; i++) {
		if (mirrors->at[i]->refused)
			sync_restart(mirrors->at[i]->sync);
		mirrors->at[i]->refused = false;
	}
	for (size_t i = 0; mirrors->count && i < sites->count; i++)
		vet_site(mirrors, sites->at[i]);
}
