/* Chooses the locators of a mapping that packets may take, by what their probes have shown. */
#include "router/control/probed.h"

/* From better to worse. */
enum standing {
	STANDING_GOOD,
	STANDING_LATE,  /* it has missed a probe, as a good one may now and then */
	STANDING_SHAKY, /* it has missed its first probe, or the one after an SMR */
	STANDING_DOWN,
	STANDING_REFUSES,
	STANDING_UNUSABLE,
};

static enum standing standing_of(struct probes *probes, const struct locator *locator,
                                 const struct prefix *eid, const struct prefix *host)
{
	const struct probed *probed = probed_find(probes, &locator->addr);

	if (locator->priority == LOCATOR_UNUSABLE || !(locator->flags & LOCATOR_REACHABLE) ||
	    !probes->env->net->source[locator->addr.afi].afi)
		return STANDING_UNUSABLE;
	if (refusals_check(&probes->refusals, probes->env, &locator->addr, eid) ||
	    refusals_check(&probes->refusals, probes->env, &locator->addr, host))
		return STANDING_REFUSES;
	if (!probed || probed->unanswered <= 1)
		return STANDING_GOOD;
	return probed->down                             ? STANDING_DOWN
	       : !probed->answered || probed->solicited ? STANDING_SHAKY
	                                                : STANDING_LATE;
}

/* Locators often fail together. Flows must not be shared out anew among some that are dead too. */
static void question_the_rest(struct probes *probes, const struct locset *set,
                              const struct prefix *eid)
{
	for (size_t i = 0; i < set->count; i++) {
		struct probed *probed = probed_find(probes, &set->at[i].addr);

		if (probed && !probed->unanswered &&
		    refusals_ask(&probes->refusals, probes->env, &set->at[i].addr, eid))
			probed_expect_answer(probed);
	}
}

const struct locset *probes_sift(struct probes *probes, const struct cache_entry *entry,
                                 const struct prefix *host)
{
	const struct locset *all = entry->locators;

	if (!all || (!probes->late_count &&
	             (!probes->refusals.until || probes->refusals.until < env_now(probes->env))))
		return all;
	struct prefix eid = tree_prefix(&entry->node);
	enum standing standings[LOCATORS_MAX], best = STANDING_UNUSABLE, worst = STANDING_GOOD;

	for (size_t i = 0; i < all->count; i++) {
		standings[i] = standing_of(probes, &all->at[i], &eid, host);
		best = MIN(best, standings[i]);
		worst = MAX(worst,
		            standings[i] == STANDING_UNUSABLE ? STANDING_GOOD : standings[i]);
	}
	if (worst == STANDING_LATE && all->count > 2)
		question_the_rest(probes, all, &eid);
	if (best == STANDING_UNUSABLE)
		return all;
	if (best >= STANDING_SHAKY)
		client_doubt(probes->client, host, DOUBT_WRONG, &(struct endpoint){all->at->addr});
	else if (best == STANDING_LATE)
		client_doubt(probes->client, &eid, DOUBT_SUSPECT,
		             &(struct endpoint){all->at->addr});
	probes->sifted->count = 0;
	for (size_t i = 0; i < all->count; i++)
		if (standings[i] <= (worst > STANDING_LATE ? best : STANDING_LATE))
			probes->sifted->at[probes->sifted->count++] = all->at[i];
	return probes->sifted;
}

const struct locset *probes_steady(struct probes *probes, const struct cache_entry *entry)
{
	const struct locset *all = entry->locators;
	struct prefix eid = tree_prefix(&entry->node);
	enum standing best = STANDING_UNUSABLE;

	for (size_t i = 0; i < all->count; i++)
		if (refusals_by(&probes->refusals, env_now(probes->env), &all->at[i].addr))
			return NULL;
	if (!probes->late_count)
		return all;
	for (size_t i = 0; i < all->count; i++)
		best = MIN(best, standing_of(probes, &all->at[i], &eid, &eid));
	return best == STANDING_GOOD ? probes_sift(probes, entry, &eid) : NULL;
}
