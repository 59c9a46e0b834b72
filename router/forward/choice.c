#include "router/forward/choice.h"

#include <limits.h>

void choose_sources(struct chooser *chooser, const struct locator *rlocs, size_t rloc_count,
                    const struct addr *present, size_t present_count)
{
	uint8_t priority[ARRAY_LEN(chooser->source)] = {0};

	memset(chooser->source, 0, sizeof(chooser->source));
	for (size_t i = 0; i < rloc_count; i++) {
		const struct locator *rloc = &rlocs[i];
		unsigned afi = rloc->addr.afi;

		if (addrs_include(present, present_count, &rloc->addr) &&
		    (!chooser->source[afi].afi || rloc->priority < priority[afi])) {
			chooser->source[afi] = rloc->addr;
			priority[afi] = rloc->priority;
		}
	}
}

static void consider(struct candidates *best, const struct locator *locator,
                     enum locator_state state)
{
	unsigned rank = (state == LOCATOR_DOWN) << 8 | locator->priority;

	if (rank < best->rank) {
		best->rank = rank;
		best->count = best->weight = 0;
	}
	if (rank == best->rank) {
		best->at[best->count].locator = locator;
		best->at[best->count++].state = state;
		best->weight += locator->weight;
	}
}

static unsigned share_out(const struct candidates *best, uint32_t flow)
{
	if (!best->weight)
		return flow % best->count;
	unsigned point = flow % best->weight, i = 0;

	for (; i + 1 < best->count && point >= best->at[i].locator->weight; i++)
		point -= best->at[i].locator->weight;
	return i;
}

bool choose_candidates(const struct chooser *chooser, const struct locator *locators, size_t count,
                       struct candidates *best)
{
	best->rank = UINT_MAX;
	best->count = best->weight = 0;
	for (size_t i = 0; i < MIN(count, LOCATORS_MAX); i++) {
		const struct locator *l = &locators[i];

		if (l->priority != LOCATOR_UNUSABLE && l->flags & LOCATOR_REACHABLE &&
		    chooser->source[l->addr.afi].afi && addr_is_unicast(&l->addr))
			consider(best, l, chooser->state(chooser->ctx, &l->addr));
	}
	return best->count > 0;
}

bool choose_locator(const struct chooser *chooser, const struct locator *locators, size_t count,
                    uint32_t flow, struct choice *choice)
{
	struct candidates best;

	if (!choose_candidates(chooser, locators, count, &best))
		return false;
	unsigned chosen = share_out(&best, flow);

	choice->locator = &best.at[chosen].locator->addr;
	choice->source = &chooser->source[choice->locator->afi];
	choice->state = best.at[chosen].state;
	return true;
}
