#include "router/site.h"

#include <stdlib.h>

#include "lisp/mapfile.h"

bool site_in_instance(const struct router_conf *site, uint32_t iid)
{
	for (size_t i = 0; i < site->instance_count; i++)
		if (site->instances[i] == iid)
			return true;
	return false;
}

const struct site_mapping *site_overlapping(const struct router_conf *site,
                                            const struct prefix *eid)
{
	const struct site_mapping *mapping = tree_match(&site->mappings, eid);

	return mapping ? mapping : tree_next(&site->mappings, eid, &(struct tree_walk){0});
}

/* The builtin router tells a packet's instance by its source address. */
static bool overlaps_other_instance(const struct router_conf *site, const struct prefix *eid)
{
	struct prefix twin = *eid;

	for (size_t i = 0; i < site->instance_count; i++) {
		twin.iid = site->instances[i];
		if (twin.iid != eid->iid && site_overlapping(site, &twin))
			return true;
	}
	return false;
}

/* Returns NULL, or why it is refused. */
static const char *add(struct router_conf *site, const struct prefix *eid,
                       const struct locator *locators, size_t count, uint32_t ttl)
{
	if (tree_find(&site->mappings, eid))
		return "is listed twice";
	if (site->router == ROUTER_BUILTIN && overlaps_other_instance(site, eid))
		return "overlaps this site's eids in another instance";
	if (!site_in_instance(site, eid->iid)) {
		if (site->instance_count == INSTANCES_MAX)
			return "is in one instance too many; the limit is 256";
		site->instances[site->instance_count++] = eid->iid;
	}
	struct site_mapping *mapping = NEW(struct site_mapping);

	mapping->locators = locset_get(&site->sets, locators, count);
	mapping->ttl = ttl;
	mapping->has_rlocs = !locators;
	tree_insert(&site->mappings, &mapping->node, eid);
	return NULL;
}

static bool add_file(struct router_conf *site, struct error *error)
{
	struct mapfile *file = mapfile_load(site->eids_file, error);
	bool good = file != NULL;

	for (size_t i = 0; good && i < file->count; i++) {
		const struct mapfile_line *line = &file->lines[i];
		const char *why =
		        add(site, &line->eid, line->locators->at, line->locators->count, line->ttl);

		if (why)
			good = error_at(error, site->eids_file, line->line, "%s %s",
			                PREFIX_TEXT(&line->eid), why);
	}
	site->in_eids_file = file ? file->count : 0;
	if (file)
		mapfile_free(file);
	return good;
}

bool site_build(struct conf_file *file, struct router_conf *site)
{
	CONF_EACH (const struct prefix, eid, site->eids) {
		const char *why = add(site, eid, NULL, 0, site->ttl_min);

		if (why)
			return conf_refuse(file, eid, "eids: %s %s", PREFIX_TEXT(eid), why);
	}
	return !site->eids_file[0] || add_file(site, conf_error(file));
}

void site_release(struct router_conf *site)
{
	struct tree_walk walk;

	TREE_EACH (struct site_mapping, mapping, &site->mappings, NULL, walk) {
		tree_remove(&site->mappings, &mapping->node);
		locset_drop(&site->sets, mapping->locators);
		free(mapping);
	}
}

bool site_is_etr(const struct router_conf *site)
{
	return site->router == ROUTER_BUILTIN ||
	       (site->router == ROUTER_NONE && site->servers.count && site->listed_rlocs.count);
}

bool site_is_rloc(const struct router_conf *site, const struct addr *addr)
{
	CONF_EACH (const struct locator, rloc, site->rlocs)
		if (addr_equal(&rloc->addr, addr))
			return true;
	for (size_t i = 0; i < site->nat_count; i++)
		if (addr_equal(&site->nat[i].outside, addr))
			return true;
	return false;
}

bool site_instance_of(const struct router_conf *site, const struct addr *addr, uint32_t *iid)
{
	for (size_t i = 0; i < site->instance_count; i++) {
		struct prefix host = prefix_host(site->instances[i], addr);

		if (tree_match(&site->mappings, &host)) {
			*iid = host.iid;
			return true;
		}
	}
	return false;
}

bool site_holds(const struct router_conf *site, const struct addr *addr)
{
	return site_instance_of(site, addr, &(uint32_t){0});
}

bool site_overlaps(const struct router_conf *site, const struct prefix *prefix)
{
	for (size_t i = 0; i < site->instance_count; i++)
		if (site_overlapping(
		            site, &(struct prefix){site->instances[i], prefix->addr, prefix->len}))
			return true;
	return false;
}

bool site_has_eid_space(const struct router_conf *site, uint32_t iid)
{
	CONF_EACH (const struct prefix, space, site->eid_space)
		if (space->iid == iid)
			return true;
	return false;
}

bool site_in_eid_space(const struct router_conf *site, const struct prefix *eid)
{
	CONF_EACH (const struct prefix, except, site->eid_space_except)
		if (prefix_covers(except, eid))
			return false;
	CONF_EACH (const struct prefix, space, site->eid_space)
		if (prefix_overlaps(space, eid))
			return true;
	return !site_has_eid_space(site, eid->iid);
}

bool site_is_remote(const struct router_conf *site, const struct prefix *eid)
{
	/* DNS block lists answer with 0.0.0.0, 127.0.0.1, :: or ::1. */
	static const struct prefix unroutable[] = {
	        {0, {AFI_IPV4, {0}}, 8},         {0, {AFI_IPV4, {127}}, 8},
	        {0, {AFI_IPV4, {169, 254}}, 16}, {0, {AFI_IPV4, {224}}, 4},
	        {0, {AFI_IPV6, {0}}, 127},       {0, {AFI_IPV6, {0xfe, 0x80}}, 10},
	        {0, {AFI_IPV6, {0xff}}, 8},      {0, {AFI_IPV4, {255, 255, 255, 255}}, 32},
	};
	struct prefix plain = {0, eid->addr, eid->len};

	for (size_t i = 0; i < ARRAY_LEN(unroutable); i++)
		if (prefix_covers(&unroutable[i], &plain))
			return false;
	return eid->addr.afi != AFI_NONE && !tree_match(&site->mappings, eid) &&
	       site_in_eid_space(site, eid);
}

void site_record(const struct router_conf *site, const struct site_mapping *mapping,
                 struct record *record)
{
	*record = (struct record){
	        .eid = tree_prefix(&mapping->node), .ttl = mapping->ttl, .authoritative = true};
	locset_to_record(mapping->locators, record);
	for (size_t i = 0; i < record->locator_count; i++)
		if (site_is_rloc(site, &record->locators[i].addr))
			record->locators[i].flags |= LOCATOR_LOCAL;
}
