#include "router/rlocs.h"

#include <ctype.h>

#include "lisp/mapfile.h"
#include "router/site.h"

/* It starts with a letter, so a mistyped IPv4 address stays an error. */
static bool is_interface(const char *text, size_t len)
{
	for (size_t i = 0; i < len; i++)
		if (!isalnum((uint8_t)text[i]) && !strchr("-_.@", text[i]))
			return false;
	return len < IFNAMSIZ && isalpha((uint8_t)text[0]);
}

static const char *parse_rloc(UNUSED const struct conf_key *key, const char *text, void *value)
{
	struct rloc_conf *rloc = value;
	size_t len = strcspn(text, ",");
	char stand_in[64];

	*rloc = (struct rloc_conf){0};
	if (!is_interface(text, len))
		return locator_parse(text, &rloc->locator);
	memcpy(rloc->interface, text, len);
	snprintf(stand_in, sizeof(stand_in), "192.0.2.1%s", text + len);
	const char *why = locator_parse(stand_in, &rloc->locator);

	rloc->locator.addr = (struct addr){0};
	return why;
}

static void print_rloc(UNUSED const struct conf_key *key, const void *value, char *text,
                       size_t size)
{
	const struct rloc_conf *rloc = value;

	snprintf(text, size, "%s,%u,%u",
	         *rloc->interface ? rloc->interface : ADDR_TEXT(&rloc->locator.addr),
	         rloc->locator.priority, rloc->locator.weight);
}

const struct conf_type conf_rloc = {sizeof(struct rloc_conf), parse_rloc, print_rloc};

static bool may_have(const struct rloc_conf *rloc, unsigned afi)
{
	return *rloc->interface || rloc->locator.addr.afi == afi;
}

/* The public addresses of a family belong to the `rlocs` that may have that family, in order. */
static const struct rloc_conf *rloc_behind(const struct router_conf *site,
                                           const struct addr *outside)
{
	size_t skip = 0;

	for (const struct addr *earlier = site->public_addresses.at; earlier < outside; earlier++)
		skip += earlier->afi == outside->afi;
	CONF_EACH (const struct rloc_conf, rloc, site->listed_rlocs)
		if (may_have(rloc, outside->afi) && !skip--)
			return rloc;
	return NULL;
}

bool rlocs_check(struct conf_file *file, const struct router_conf *site)
{
	CONF_EACH (const struct rloc_conf, rloc, site->listed_rlocs) {
		const struct addr *addr = &rloc->locator.addr;

		for (const struct rloc_conf *other = site->listed_rlocs.at; other < rloc; other++)
			if (addr_equal(&other->locator.addr, addr) &&
			    strcmp(other->interface, rloc->interface) == 0)
				return conf_refuse(file, rloc, "rlocs: %s is listed twice",
				                   addr->afi ? ADDR_TEXT(addr) : rloc->interface);
		if (site->router == ROUTER_BUILTIN && addr->afi && site_holds(site, addr))
			return conf_refuse(file, rloc, "rlocs: %s lies inside this site's eids",
			                   ADDR_TEXT(addr));
	}
	CONF_EACH (const struct addr, outside, site->public_addresses)
		if (!addr_is_unicast(outside) || !rloc_behind(site, outside))
			return conf_refuse(file, outside,
			                   "public-address: %s must be unicast, and stand for one "
			                   "of the rlocs",
			                   ADDR_TEXT(outside));
	return true;
}

static bool is_bound(const struct router_conf *site, const struct addr *addr)
{
	CONF_EACH (const struct locator, rloc, site->rlocs)
		if (addr_equal(&rloc->addr, addr))
			return true;
	return false;
}

/* `outside` gets the same locators as peers see them. */
static void bind_one(struct router_conf *site, const struct rloc_conf *rloc, rlocs_lister *list,
                     void *ctx, struct locator *outside)
{
	struct addr addrs[LOCATORS_MAX] = {rloc->locator.addr};
	size_t count = !*rloc->interface ? 1
	               : list            ? list(ctx, rloc->interface, addrs, LOCATORS_MAX)
	                                 : 0;
	bool translated[AFI_IPV6 + 1] = {0};

	for (const struct addr *addr = addrs;
	     addr < addrs + count && site->rlocs.count < LOCATORS_MAX; addr++) {
		size_t at = site->rlocs.count;

		/* Behind NAT, only the first address of a family can be reached. */
		if (is_bound(site, addr) || translated[addr->afi] ||
		    (*rloc->interface && site_holds(site, addr)))
			continue;
		site->bound[at] = rloc->locator;
		site->bound[at].addr = *addr;
		outside[at] = site->bound[at];
		site->rlocs.count++;
		CONF_EACH (const struct addr, public, site->public_addresses) {
			if (public->afi != addr->afi || rloc_behind(site, public) != rloc)
				continue;
			site->nat[site->nat_count++] = (struct nat_pair){*addr, *public};
			outside[at].addr = *public;
			translated[addr->afi] = true;
		}
	}
}

bool rlocs_bind(struct router_conf *site, rlocs_lister *list, void *ctx)
{
	struct locator before[LOCATORS_MAX], outside[LOCATORS_MAX];
	size_t count = site->rlocs.count;
	struct tree_walk walk;

	memcpy(before, site->bound, sizeof(before));
	site->rlocs.at = site->bound;
	site->rlocs.count = site->nat_count = 0;
	CONF_EACH (const struct rloc_conf, rloc, site->listed_rlocs)
		bind_one(site, rloc, list, ctx, outside);
	if (count == site->rlocs.count && memcmp(before, site->bound, count * sizeof(*before)) == 0)
		return false;
	TREE_EACH (struct site_mapping, mapping, &site->mappings, NULL, walk) {
		if (!mapping->has_rlocs)
			continue;
		locset_drop(&site->sets, mapping->locators);
		mapping->locators = locset_get(&site->sets, outside, site->rlocs.count);
	}
	return true;
}
