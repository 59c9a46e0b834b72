/* Which locators have said, in a probe's reply, that they do not serve a prefix or a host. */
#pragma once

#include "base/containers/list.h"
#include "base/containers/tree.h"

#define REFUSED_PREFIXES_MAX 16384

struct refusals {
	struct tree prefixes;
	struct link by_age; /* needs list_init() */
};

/* Notes what the locator has just said. True if that is news. */
bool refusals_note(struct refusals *refusals, const struct addr *locator, const struct prefix *eid,
                   bool refused, usec now);
/* For exactly that prefix. */
bool refusals_has(const struct refusals *refusals, const struct addr *locator,
                  const struct prefix *eid, usec now);
/* Frees those that no reply has repeated for a minute. */
void refusals_expire(struct refusals *refusals, usec now);
