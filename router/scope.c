#include "router/scope.h"

static bool holds(const struct builtin_site *site, uint32_t iid, const struct addr *addr)
{
	struct prefix host = prefix_host(iid, addr);

	return tree_match(site->eids, &host) != NULL;
}

/* Steps to the next instance that the site has, which is then `walk->at.iid`. */
static bool next_instance(const struct builtin_site *site, struct tree_walk *walk)
{
	/* In the tree's order, ::/0 comes last in an instance. */
	walk->at = (struct prefix){walk->at.iid, {AFI_IPV6}, 0};
	return tree_next(site->eids, NULL, walk) != NULL;
}

bool scope_instance_of(const struct builtin_site *site, const struct addr *addr, uint32_t *iid)
{
	for (struct tree_walk walk = {0}; next_instance(site, &walk);) {
		*iid = walk.at.iid;
		if (holds(site, *iid, addr))
			return true;
	}
	return false;
}

bool scope_overlaps(const struct builtin_site *site, const struct prefix *prefix)
{
	for (struct tree_walk walk = {0}; next_instance(site, &walk);) {
		struct prefix same = {walk.at.iid, prefix->addr, prefix->len};

		if (tree_match(site->eids, &same) || tree_has_inside(site->eids, &same))
			return true;
	}
	return false;
}

bool scope_in_eid_space(const struct prefix *space, size_t count, const struct prefix *eid)
{
	bool limited = false;

	for (size_t i = 0; i < count; i++) {
		if (prefix_overlaps(&space[i], eid))
			return true;
		limited |= space[i].iid == eid->iid;
	}
	return !limited;
}

bool scope_narrow(const struct builtin_site *site, const struct prefix *host, struct prefix *piece)
{
	unsigned widest = UINT8_MAX, own = tree_uniform(site->eids, host).len;

	for (size_t i = 0; i < site->eid_space_count; i++)
		if (prefix_covers(&site->eid_space[i], host))
			widest = MIN(widest, site->eid_space[i].len);
	*piece = prefix_cut(host, MAX(MAX(piece->len, own), widest == UINT8_MAX ? 0 : widest));
	return scope_in_eid_space(site->eid_space, site->eid_space_count, host);
}

bool scope_is_foreign(const struct builtin_site *site, uint32_t iid, const struct addr *addr)
{
	uint32_t owner;

	return scope_instance_of(site, addr, &owner) && owner != iid;
}

static bool any_covers(const struct prefix *prefixes, size_t count, const struct prefix *host)
{
	for (size_t i = 0; i < count; i++)
		if (prefix_covers(&prefixes[i], host))
			return true;
	return false;
}

bool scope_may_be_eid(const struct builtin_site *site, const struct prefix *host)
{
	const struct builtin_conf *conf = site->conf;

	return scope_in_eid_space(site->eid_space, site->eid_space_count, host) ||
	       tree_match(site->eids, host) ||
	       any_covers(conf->proxy_for.at, conf->proxy_for.count, host) ||
	       any_covers(conf->proxy_to.at, conf->proxy_to.count, host);
}

bool scope_proxies_to(const struct builtin_site *site, const struct addr *addr, uint32_t *iid)
{
	const struct prefix *best = NULL;

	CONF_EACH (const struct prefix, to, site->conf->proxy_to)
		if (prefix_holds(to, addr) && (!best || to->len > best->len))
			best = to;
	if (best)
		*iid = best->iid;
	return best != NULL;
}

bool scope_is_rloc(const struct builtin_site *site, const struct addr *addr)
{
	for (size_t i = 0; i < site->rloc_count; i++)
		if (addr_equal(addr, &site->rlocs[i].addr))
			return true;
	return false;
}

/* The device has accept_local on, so the kernel would not refuse these forged sources. */
static bool poses_as_us(const struct builtin_site *site, uint32_t iid, const struct addr *source)
{
	return scope_is_rloc(site, source) || holds(site, iid, source);
}

static bool is_proxied(const struct builtin_site *site, uint32_t iid, const struct ip_header *inner)
{
	struct prefix source = prefix_host(iid, &inner->source);

	return any_covers(site->conf->proxy_for.at, site->conf->proxy_for.count, &source) &&
	       addr_is_unicast(&inner->destination) &&
	       !scope_is_foreign(site, iid, &inner->destination);
}

bool scope_accepts(const struct builtin_site *site, const struct addr *outer_source, uint32_t iid,
                   const struct ip_header *inner)
{
	/* A tenant's host must not reach another tenant by encapsulating for itself. */
	if (scope_is_foreign(site, iid, outer_source) || poses_as_us(site, iid, &inner->source))
		return false;
	return holds(site, iid, &inner->destination) || is_proxied(site, iid, inner);
}
