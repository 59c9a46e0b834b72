#include "lisp/trigger/conf.h"

#include <stdlib.h>

uint32_t trigger_conf_choose(const struct trigger_conf *conf, uint32_t usable)
{
	if (!conf->default_groups)
		return GROUP_BIT(conf->groups.count) - 1;
	return usable == GROUP_BIT(DEFAULT_IPV6) ? usable : GROUP_BIT(DEFAULT_IPV4);
}

/* The last labels of a name. */
struct suffix {
	const uint8_t *wire;
	size_t len;
};

static int compare_suffix(const void *key, const void *item)
{
	const struct suffix *suffix = key;
	const struct name *zone = item;

	return suffix->len != zone->len ? (int)suffix->len - zone->len
	                                : memcmp(suffix->wire, zone->wire, zone->len);
}

static int compare_zones(const void *a, const void *b)
{
	const struct name *zone = a;

	return compare_suffix(&(struct suffix){zone->wire, zone->len}, b);
}

void trigger_conf_sort(struct trigger_conf *conf)
{
	if (conf->zones.count)
		qsort(conf->zones.at, conf->zones.count, sizeof(struct name), compare_zones);
	if (conf->skip.count)
		qsort(conf->skip.at, conf->skip.count, sizeof(struct name), compare_zones);
}

/* The root, as a zone, counts only `with_root`. */
static bool zones_hold(const struct name *zones, size_t count, const struct name *name,
                       bool with_root)
{
	for (size_t at = 0; count && at + !with_root < name->len; at += name->wire[at] + 1U) {
		const struct suffix suffix = {name->wire + at, name->len - at};

		if (bsearch(&suffix, zones, count, sizeof(*zones), compare_suffix))
			return true;
	}
	return false;
}

bool trigger_conf_skips(const struct trigger_conf *conf, const struct name *name)
{
	return (conf->zones.count && !zones_hold(conf->zones.at, conf->zones.count, name, true)) ||
	       zones_hold(conf->skip.at, conf->skip.count, name, true);
}

/* Whether the name, without some of its last labels, is in `skip`. */
static bool skips_start(const struct trigger_conf *conf, const struct name *name)
{
	for (size_t end = name->wire[0] + 1U; conf->skip.count && end + 1 < name->len;
	     end += name->wire[end] + 1U) {
		struct name start = *name;

		start.wire[end] = 0;
		start.len = (uint8_t)(end + 1);
		if (zones_hold(conf->skip.at, conf->skip.count, &start, false))
			return true;
	}
	return false;
}

bool trigger_conf_hides(const struct trigger_conf *conf, const struct name *name)
{
	return (name_is_special(name) &&
	        !zones_hold(conf->zones.at, conf->zones.count, name, false)) ||
	       skips_start(conf, name);
}

bool trigger_conf_follows_clients(const struct trigger_conf *conf)
{
	CONF_EACH (const struct addr, group, conf->groups)
		if (addr_is_multicast(group))
			return !*conf->interface;
	return false;
}

bool trigger_conf_narrow(const struct trigger_conf *conf, struct answer *answer)
{
	bool reports = trigger_conf_reports_blocks(conf), is_private = false;
	size_t kept = 0;

	if (!conf->eid_space.count)
		return false;
	for (size_t i = 0; i < answer->count; i++) {
		const struct addr addr = answer->addrs[i];

		is_private |= addr_is_private(&addr);
		if (prefixes_hold(conf->eid_space.at, conf->eid_space.count, &addr) ||
		    (reports && answer_is_block(&addr)))
			answer->addrs[kept++] = addr;
	}
	answer->count = kept;
	return reports && is_private && !kept;
}
