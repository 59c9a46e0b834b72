/*
 * Which mappings a requester may see. Anyone gets the public prefixes of instance 0, and a site all
 * of its own instances besides. Requests are not signed, so both the sender and the address that
 * the reply goes to must have the right: to forge one of them gains nothing.
 */
#pragma once

#include "mapping-server/resolve/requester.h"

/* The mappings inside that prefix may be sent to that address, at this requester's wish. */
bool rights_reach(const struct requester *requester, const struct prefix *eid,
                  const struct addr *to);

static inline bool rights_cover(const struct requester *requester, const struct prefix *eid)
{
	return rights_reach(requester, eid, &requester->reply_to.addr);
}

/* It may see all of that instance. */
bool rights_cover_instance(const struct requester *requester, uint32_t iid);
/* A stranger may yet turn out to be a site's router, which has not registered since our start. */
bool rights_unsure(const struct map_resolver *resolver);
/* Counts and logs that the requester does not get that. */
void rights_note_refusal(const struct requester *requester, const struct prefix *eid);
