/*
 * What the server does not know yet, because a site has yet to register since our start, or a
 * mirrored server has yet to send all of its table. Each transport only writes this out: a
 * Map-Reply as TTL 0, a Map-Bulk-Reply as the P bit, and a Map-Subscribe-Ack as result 5.
 */
#pragma once

#include "mapping-server/mirror/mirror.h"
#include "mapping-server/startup.h"

/* A mapping for this prefix may exist although the table lacks it. */
static inline bool not_yet_known(const struct startup *startup, const struct mirrors *mirrors,
                                 const struct prefix *eid)
{
	const struct site *site = startup->unknown ? sites_by_eid(startup->sites, eid) : NULL;

	return (site && site->unknown) || mirrors_cover(mirrors, eid) == MIRRORED_PARTLY;
}

/* The same, of any prefix. `mirrors` is NULL for a peer that gets nothing that we have mirrored. */
static inline bool any_not_yet_known(const struct startup *startup, const struct mirrors *mirrors)
{
	return startup->partial || (mirrors && mirrors_partial(mirrors));
}
