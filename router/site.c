#include "router/site.h"

#include <stdlib.h>

#include "lisp/mapfile.h"
#include "router/scope.h"

bool site_in_instance(const struct itr_conf *conf, uint32_t iid)
{
	for (size_t i = 0; i < conf->instance_count; i++)
		if (conf->instances[i] == iid)
			return true;
	return false;
}

const struct site_mapping *site_overlapping(const struct itr_conf *conf, const struct prefix *eid)
{
	const struct site_mapping *mapping = tree_match(&conf->site, eid);

	return mapping ? mapping : tree_next(&conf->site, eid, &(struct tree_walk){0});
}

/* The builtin router tells a packet's instance by its source address. */
static bool overlaps_other_instance(const struct itr_conf *conf, const struct prefix *eid)
{
	struct prefix twin = *eid;

	for (size_t i = 0; i < conf->instance_count; i++) {
		twin.iid = conf->instances[i];
		if (twin.iid != eid->iid && site_overlapping(conf, &twin))
			return true;
	}
	return false;
}

/* Returns NULL, or why it is refused. */
static const char *add(struct itr_conf *conf, const struct prefix *eid,
                       const struct locator *locators, size_t count, uint32_t ttl)
{
	if (tree_find(&conf->site, eid))
		return "is listed twice";
	if (conf->router == ROUTER_BUILTIN && overlaps_other_instance(conf, eid))
		return "overlaps this site's eids in another instance";
	if (!site_in_instance(conf, eid->iid)) {
		if (conf->instance_count == INSTANCES_MAX)
			return "is in one instance too many; the limit is 256";
		conf->instances[conf->instance_count++] = eid->iid;
	}
	struct site_mapping *mapping = NEW(struct site_mapping);

	mapping->locators = locset_get(&conf->sets, locators, count);
	mapping->ttl = ttl;
	mapping->has_rlocs = !locators;
	tree_insert(&conf->site, &mapping->node, eid);
	return NULL;
}

static bool add_file(struct itr_conf *conf, struct error *error)
{
	struct mapfile *file = mapfile_load(conf->eids_file, error);
	bool good = file != NULL;

	for (size_t i = 0; good && i < file->count; i++) {
		const struct mapfile_line *line = &file->lines[i];
		const char *why =
		        add(conf, &line->eid, line->locators->at, line->locators->count, line->ttl);

		if (why)
			good = error_at(error, conf->eids_file, line->line, "%s %s",
			                PREFIX_TEXT(&line->eid), why);
	}
	if (file)
		mapfile_free(file);
	return good;
}

bool site_build(struct conf_file *file, struct itr_conf *conf)
{
	CONF_EACH (const struct prefix, eid, conf->eids) {
		const char *why = add(conf, eid, NULL, 0, conf->ttl_min);

		if (why)
			return conf_refuse(file, eid, "eids: %s %s", PREFIX_TEXT(eid), why);
	}
	return !conf->eids_file[0] || add_file(conf, conf_error(file));
}

void site_release(struct itr_conf *conf)
{
	struct tree_walk walk;

	TREE_EACH (struct site_mapping, mapping, &conf->site, NULL, walk) {
		tree_remove(&conf->site, &mapping->node);
		locset_drop(&conf->sets, mapping->locators);
		free(mapping);
	}
}

bool site_is_etr(const struct itr_conf *conf)
{
	return conf->router == ROUTER_BUILTIN ||
	       (conf->router == ROUTER_NONE && conf->servers.count && conf->listed_rlocs.count);
}

bool site_is_rloc(const struct itr_conf *conf, const struct addr *addr)
{
	CONF_EACH (const struct locator, rloc, conf->rlocs)
		if (addr_equal(&rloc->addr, addr))
			return true;
	for (size_t i = 0; i < conf->nat_count; i++)
		if (addr_equal(&conf->nat[i].outside, addr))
			return true;
	return false;
}

bool site_holds(const struct itr_conf *conf, const struct addr *addr)
{
	for (size_t i = 0; i < conf->instance_count; i++) {
		struct prefix host = prefix_host(conf->instances[i], addr);

		if (tree_match(&conf->site, &host))
			return true;
	}
	return false;
}

bool site_is_remote(const struct itr_conf *conf, const struct prefix *eid)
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
	return eid->addr.afi != AFI_NONE && !tree_match(&conf->site, eid) &&
	       scope_in_eid_space(conf->eid_space.at, conf->eid_space.count, eid);
}

void site_record(const struct itr_conf *conf, const struct site_mapping *mapping,
                 struct record *record)
{
	*record = (struct record){
	        .eid = tree_prefix(&mapping->node), .ttl = mapping->ttl, .authoritative = true};
	locset_to_record(mapping->locators, record);
	for (size_t i = 0; i < record->locator_count; i++)
		if (site_is_rloc(conf, &record->locators[i].addr))
			record->locators[i].flags |= LOCATOR_LOCAL;
}
