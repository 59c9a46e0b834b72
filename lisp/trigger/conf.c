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

static bool zones_hold(const struct name *zones, size_t count, const struct name *name)
{
	for (size_t at = 0; count && at < name->len; at += name->wire[at] + 1U) {
		const struct suffix suffix = {name->wire + at, name->len - at};

		if (bsearch(&suffix, zones, count, sizeof(*zones), compare_suffix))
			return true;
	}
	return false;
}

bool trigger_conf_skips(const struct trigger_conf *conf, const struct name *name)
{
	return (conf->zones.count && !zones_hold(conf->zones.at, conf->zones.count, name)) ||
	       zones_hold(conf->skip.at, conf->skip.count, name);
}

void trigger_conf_narrow(const struct trigger_conf *conf, struct answer *answer)
{
	size_t kept = 0;

	if (!conf->eid_space.count)
		return;
	for (size_t i = 0; i < answer->count; i++)
		if (prefixes_hold(conf->eid_space.at, conf->eid_space.count, &answer->addrs[i]) ||
		    (trigger_conf_reports_blocks(conf) && answer_is_block(&answer->addrs[i])))
			answer->addrs[kept++] = answer->addrs[i];
	answer->count = kept;
}
