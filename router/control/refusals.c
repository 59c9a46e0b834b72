#include "router/control/refusals.h"

#include <stdlib.h>

#include "wire/record.h"

#define REFUSAL_LASTS MINUTE

struct refusal {
	struct tree_node node;
	struct link link;
	usec until;
	size_t count;
	struct addr locators[LOCATORS_MAX];
};

static void refusal_free(struct refusals *refusals, struct refusal *refusal)
{
	tree_remove(&refusals->prefixes, &refusal->node);
	list_remove(&refusal->link);
	free(refusal);
}

void refusals_expire(struct refusals *refusals, usec now)
{
	LIST_EACH (struct refusal, refusal, &refusals->by_age, link) {
		if (refusal->until > now && refusals->prefixes.count < REFUSED_PREFIXES_MAX)
			return;
		refusal_free(refusals, refusal);
	}
}

static bool take_back(struct refusals *refusals, struct refusal *refusal,
                      const struct addr *locator)
{
	for (size_t i = 0; i < refusal->count; i++) {
		if (!addr_equal(&refusal->locators[i], locator))
			continue;
		refusal->locators[i] = refusal->locators[--refusal->count];
		if (!refusal->count)
			refusal_free(refusals, refusal);
		return true;
	}
	return false;
}

bool refusals_note(struct refusals *refusals, const struct addr *locator, const struct prefix *eid,
                   bool refused, usec now)
{
	refusals_expire(refusals, now);
	struct refusal *refusal = tree_find(&refusals->prefixes, eid);

	if (!refused)
		return refusal && take_back(refusals, refusal, locator);
	if (!refusal) {
		refusal = NEW(struct refusal);
		tree_insert(&refusals->prefixes, &refusal->node, eid);
	}
	refusal->until = now + REFUSAL_LASTS;
	list_append(&refusals->by_age, &refusal->link);
	if (refusal->count == LOCATORS_MAX ||
	    addrs_include(refusal->locators, refusal->count, locator))
		return false;
	refusal->locators[refusal->count++] = *locator;
	return true;
}

bool refusals_has(const struct refusals *refusals, const struct addr *locator,
                  const struct prefix *eid, usec now)
{
	const struct refusal *refusal = tree_find(&refusals->prefixes, eid);

	return refusal && refusal->until > now &&
	       addrs_include(refusal->locators, refusal->count, locator);
}
