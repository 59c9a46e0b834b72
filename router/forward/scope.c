#include "router/forward/scope.h"

static bool holds(const struct router_conf *site, uint32_t iid, const struct addr *addr)
{
	struct prefix host = prefix_host(iid, addr);

	return tree_match(&site->mappings, &host) != NULL;
}

void scope_narrow(const struct router_conf *site, const struct prefix *host, struct prefix *around)
{
	unsigned widest = UINT8_MAX, own = tree_uniform(&site->mappings, host).len;

	CONF_EACH (const struct prefix, space, site->eid_space)
		if (prefix_covers(space, host))
			widest = MIN(widest, space->len);
	*around = prefix_cut(host, MAX(MAX(around->len, own), widest == UINT8_MAX ? 0 : widest));
	CONF_EACH (const struct prefix, except, site->eid_space_except)
		if (except->iid == host->iid)
			prefix_narrow(host, except, around);
}

bool scope_is_foreign(const struct router_conf *site, uint32_t iid, const struct addr *addr)
{
	uint32_t owner;

	return site_instance_of(site, addr, &owner) && owner != iid;
}

static bool any_covers(const struct prefix *prefixes, size_t count, const struct prefix *host)
{
	for (size_t i = 0; i < count; i++)
		if (prefix_covers(&prefixes[i], host))
			return true;
	return false;
}

bool scope_may_be_eid(const struct router_conf *site, const struct prefix *host)
{
	const struct builtin_conf *conf = &site->builtin;

	return site_in_eid_space(site, host) || tree_match(&site->mappings, host) ||
	       any_covers(conf->proxy_for.at, conf->proxy_for.count, host) ||
	       any_covers(conf->proxy_to.at, conf->proxy_to.count, host);
}

bool scope_is_proxy(const struct router_conf *site, const struct addr *sender)
{
	const struct builtin_conf *conf = &site->builtin;

	CONF_EACH (const struct locator, proxy, conf->proxy_etrs)
		if (addr_equal(&proxy->addr, sender))
			return true;
	return prefixes_hold(conf->proxy_itrs.at, conf->proxy_itrs.count, sender);
}

bool scope_proxies_to(const struct router_conf *site, const struct addr *addr, uint32_t *iid)
{
	const struct prefix *best = NULL;

	CONF_EACH (const struct prefix, to, site->builtin.proxy_to)
		if (prefix_holds(to, addr) && (!best || to->len > best->len))
			best = to;
	if (best)
		*iid = best->iid;
	return best != NULL;
}

/* The device has accept_local on, so the kernel would not refuse these forged sources. */
static bool poses_as_us(const struct router_conf *site, uint32_t iid, const struct addr *source)
{
	return site_is_rloc(site, source) || holds(site, iid, source);
}

static bool is_proxied(const struct router_conf *site, uint32_t iid, const struct ip_header *inner)
{
	struct prefix source = prefix_host(iid, &inner->source);

	return any_covers(site->builtin.proxy_for.at, site->builtin.proxy_for.count, &source) &&
	       addr_is_unicast(&inner->destination) &&
	       !scope_is_foreign(site, iid, &inner->destination);
}

bool scope_accepts(const struct router_conf *site, const struct addr *outer_source, uint32_t iid,
                   const struct ip_header *inner)
{
	/* A tenant's host must not reach another tenant by encapsulating for itself. */
	if (scope_is_foreign(site, iid, outer_source) || poses_as_us(site, iid, &inner->source))
		return false;
	return holds(site, iid, &inner->destination) || is_proxied(site, iid, inner);
}
