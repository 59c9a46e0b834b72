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
static const struct rloc_conf *rloc_behind(const struct itr_conf *conf, const struct addr *outside)
{
	size_t skip = 0;

	for (const struct addr *earlier = conf->public_addresses.at; earlier < outside; earlier++)
		skip += earlier->afi == outside->afi;
	CONF_EACH (const struct rloc_conf, rloc, conf->listed_rlocs)
		if (may_have(rloc, outside->afi) && !skip--)
			return rloc;
	return NULL;
}

bool rlocs_check(struct conf_file *file, const struct itr_conf *conf)
{
	CONF_EACH (const struct rloc_conf, rloc, conf->listed_rlocs) {
		const struct addr *addr = &rloc->locator.addr;

		for (const struct rloc_conf *other = conf->listed_rlocs.at; other < rloc; other++)
			if (addr_equal(&other->locator.addr, addr) &&
			    strcmp(other->interface, rloc->interface) == 0)
				return conf_refuse(file, rloc, "rlocs: %s is listed twice",
				                   addr->afi ? ADDR_TEXT(addr) : rloc->interface);
		if (conf->router == ROUTER_BUILTIN && addr->afi && site_holds(conf, addr))
			return conf_refuse(file, rloc, "rlocs: %s lies inside this site's eids",
			                   ADDR_TEXT(addr));
	}
	CONF_EACH (const struct addr, outside, conf->public_addresses)
		if (!addr_is_unicast(outside) || !rloc_behind(conf, outside))
			return conf_refuse(file, outside,
			                   "public-address: %s must be unicast, and stand for one "
			                   "of the rlocs",
			                   ADDR_TEXT(outside));
	return true;
}

static bool is_bound(const struct itr_conf *conf, const struct addr *addr)
{
	CONF_EACH (const struct locator, rloc, conf->rlocs)
		if (addr_equal(&rloc->addr, addr))
			return true;
	return false;
}

/* `outside` gets the same locators as peers see them. */
static void bind_one(struct itr_conf *conf, const struct rloc_conf *rloc, rlocs_lister *list,
                     struct locator *outside)
{
	struct addr addrs[LOCATORS_MAX] = {rloc->locator.addr};
	size_t count = !*rloc->interface ? 1
	               : list            ? list(rloc->interface, addrs, LOCATORS_MAX)
	                                 : 0;
	bool translated[AFI_IPV6 + 1] = {0};

	for (const struct addr *addr = addrs;
	     addr < addrs + count && conf->rlocs.count < LOCATORS_MAX; addr++) {
		size_t at = conf->rlocs.count;

		/* Behind NAT, only the first address of a family can be reached. */
		if (is_bound(conf, addr) || translated[addr->afi] ||
		    (*rloc->interface && site_holds(conf, addr)))
			continue;
		conf->bound[at] = rloc->locator;
		conf->bound[at].addr = *addr;
		outside[at] = conf->bound[at];
		conf->rlocs.count++;
		CONF_EACH (const struct addr, public, conf->public_addresses) {
			if (public->afi != addr->afi || rloc_behind(conf, public) != rloc)
				continue;
			conf->nat[conf->nat_count++] = (struct nat_pair){*addr, *public};
			outside[at].addr = *public;
			translated[addr->afi] = true;
		}
	}
}

bool rlocs_bind(struct itr_conf *conf, rlocs_lister *list)
{
	struct locator before[LOCATORS_MAX], outside[LOCATORS_MAX];
	size_t count = conf->rlocs.count;
	struct tree_walk walk;

	memcpy(before, conf->bound, sizeof(before));
	conf->rlocs.at = conf->bound;
	conf->rlocs.count = conf->nat_count = 0;
	CONF_EACH (const struct rloc_conf, rloc, conf->listed_rlocs)
		bind_one(conf, rloc, list, outside);
	if (count == conf->rlocs.count && memcmp(before, conf->bound, count * sizeof(*before)) == 0)
		return false;
	TREE_EACH (struct site_mapping, mapping, &conf->site, NULL, walk) {
		if (!mapping->has_rlocs)
			continue;
		locset_drop(&conf->sets, mapping->locators);
		mapping->locators = locset_get(&conf->sets, outside, conf->rlocs.count);
	}
	return true;
}
