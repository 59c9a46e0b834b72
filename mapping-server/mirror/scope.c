/* What the origins' filters could bring, and whether it has all come. */
#include "mapping-server/mirror/private.h"

static size_t filter_count(const struct mirror *mirror)
{
	return mirror->conf->subscribe.count + mirror->conf->bulk.count;
}

/* The subscribed ones come first. The null filter is given as ::/0. */
static const struct filter *filter_at(const struct mirror *mirror, size_t index)
{
	static const struct filter all = {FILTER_PREFIX, {.addr.afi = AFI_IPV6}};
	const struct resolver_conf *conf = mirror->conf;
	const struct filter *filter = index < conf->subscribe.count
	                                      ? &conf->subscribe.at[index]
	                                      : &conf->bulk.at[index - conf->subscribe.count];

	return filter->kind == FILTER_NULL ? &all : filter;
}

const struct filter *mirror_filter_for(const struct mirror *mirror, const struct prefix *host)
{
	const struct filter *widest = NULL;

	for (size_t i = 0; i < filter_count(mirror); i++) {
		const struct filter *filter = filter_at(mirror, i);

		if (filter_covers_prefix(filter, host) &&
		    (!widest || filter->prefix.len < widest->prefix.len))
			widest = filter;
	}
	return widest;
}

bool mirror_follows(const struct mirror *mirror, const struct prefix *host)
{
	if (!mirror->copies[0].until || mirror->copies[0].broken)
		return false;
	for (size_t i = 0; i < mirror->conf->subscribe.count; i++)
		if (filter_covers_prefix(filter_at(mirror, i), host))
			return true;
	return !mirror->conf->bulk.count;
}

static bool is_incomplete(const struct mirror *mirror)
{
	return mirror->copies[0].incomplete || mirror->copies[1].incomplete;
}

bool mirrors_partial(const struct mirrors *mirrors)
{
	for (size_t i = 0; i < mirrors->count; i++)
		if (is_incomplete(mirrors->at[i]))
			return true;
	return false;
}

/* Any address may turn out to belong to an AS or a name. */
static bool could_bring(const struct mirror *mirror, const struct prefix *host)
{
	for (size_t i = 0; i < filter_count(mirror); i++)
		if (filter_at(mirror, i)->kind != FILTER_PREFIX)
			return true;
	return mirror_filter_for(mirror, host);
}

enum mirrored mirrors_cover(const struct mirrors *mirrors, const struct prefix *host)
{
	enum mirrored cover = MIRRORED_NOT;

	for (size_t i = 0; i < mirrors->count && cover != MIRRORED_PARTLY; i++)
		if (could_bring(mirrors->at[i], host))
			cover = is_incomplete(mirrors->at[i]) ? MIRRORED_PARTLY : MIRRORED_FULLY;
	return cover;
}

static void avoid(const struct filter *filter, const struct prefix *host, struct prefix *prefix)
{
	if (filter->kind != FILTER_PREFIX || (filter->has_iid && filter->prefix.iid != host->iid))
		return;
	while (prefix->len < filter->prefix.len && prefix_holds(prefix, &filter->prefix.addr))
		*prefix = prefix_cut(host, prefix->len + 1U);
}

void mirrors_narrow(const struct mirrors *mirrors, const struct prefix *host, struct prefix *prefix)
{
	for (size_t i = 0; i < mirrors->count; i++)
		for (size_t at = 0; at < filter_count(mirrors->at[i]); at++)
			avoid(filter_at(mirrors->at[i], at), host, prefix);
}
