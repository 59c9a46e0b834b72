#include "router/forward/verdict.h"

#define DIVIDED_SHARES_MAX 8 /* as many as an entry in the kernel holds */

/* The locators that the configuration and the mapping let us use, with their health. */
struct usable {
	const struct locator *listed; /* these and the others */
	size_t listed_count, count;
	const struct locator *at[LOCATORS_MAX];
	enum health health[LOCATORS_MAX], best, worst;
	const struct addr *failing; /* one that has the worst */
	bool some_unreachable;      /* as the mapping itself says */
};

static bool find_usable(const struct facts *facts, const struct locator *locators, size_t count,
                        struct usable *usable)
{
	usable->listed = locators;
	usable->listed_count = count;
	usable->count = 0;
	usable->best = HEALTH_REFUSES;
	usable->worst = HEALTH_GOOD;
	usable->failing = NULL;
	usable->some_unreachable = false;
	for (const struct locator *at = locators; count--; at++) {
		usable->some_unreachable |= !(at->flags & LOCATOR_REACHABLE);
		if (at->priority == LOCATOR_UNUSABLE || !(at->flags & LOCATOR_REACHABLE) ||
		    !facts->sources[at->addr.afi].afi || !addr_is_unicast(&at->addr))
			continue;
		enum health health = facts->health(facts, &at->addr);

		if (health > usable->worst)
			usable->failing = &at->addr;
		usable->best = MIN(usable->best, health);
		usable->worst = MAX(usable->worst, health);
		usable->health[usable->count] = health;
		usable->at[usable->count++] = at;
	}
	return usable->count > 0;
}

/* The locators that take flows. They all have one priority. */
struct takers {
	size_t count;
	const struct locator *at[LOCATORS_MAX];
	unsigned priority, weight; /* the sum of theirs */
};

/*
 * The healthiest locators take the flows, and of those the ones with the best priority. One lost
 * probe is common, so a late locator keeps its flows unless another has failed outright.
 */
static void find_takers(const struct usable *usable, struct takers *takers)
{
	bool some_failed = usable->worst > HEALTH_LATE || usable->some_unreachable;
	enum health allowed = some_failed ? usable->best : HEALTH_LATE;

	takers->priority = LOCATOR_UNUSABLE;
	takers->count = takers->weight = 0;
	for (size_t i = 0; i < usable->count; i++) {
		const struct locator *at = usable->at[i];

		if (usable->health[i] > allowed || at->priority > takers->priority)
			continue;
		if (at->priority < takers->priority)
			takers->count = takers->weight = 0;
		takers->priority = at->priority;
		takers->weight += at->weight;
		takers->at[takers->count++] = at;
	}
}

/* RFC 9301, 5.4: where all weights are 0, the shares are equal. */
static unsigned weight_of(const struct takers *takers, const struct locator *locator)
{
	return takers->weight ? locator->weight : 1;
}

static void add_share(const struct facts *facts, const struct locator *taker, unsigned end,
                      struct verdict *verdict)
{
	verdict->shares = end;
	verdict->at[verdict->count++] =
	        (struct share){&taker->addr, &facts->sources[taker->addr.afi], end};
}

static void divide_share(const struct facts *facts, const struct takers *takers, unsigned size,
                         struct verdict *verdict)
{
	unsigned start = verdict->shares,
	         all = takers->weight ? takers->weight : (unsigned)takers->count;

	for (unsigned i = 0, sum = 0; i < takers->count; i++) {
		sum += weight_of(takers, takers->at[i]);
		add_share(facts, takers->at[i], start + size * sum / all, verdict);
	}
}

/*
 * Each listed locator has its range of flows, by weight. The range of one that has failed is
 * divided among the takers, so that their own flows stay where they are: another locator may have
 * failed too, and not be known to yet. Where that needs too many shares, the ranges close up.
 */
static void share_out(const struct facts *facts, const struct usable *usable,
                      struct verdict *verdict)
{
	const struct locator *end = usable->listed + usable->listed_count;
	struct takers takers;
	size_t peers = 0, next = 0;

	find_takers(usable, &takers);
	for (const struct locator *at = usable->listed; at < end; at++)
		peers += at->priority == takers.priority;
	bool divides =
	        takers.count > 1 && takers.count * (1 + peers - takers.count) <= DIVIDED_SHARES_MAX;

	for (const struct locator *at = usable->listed; at < end; at++) {
		unsigned size = weight_of(&takers, at) * SHARES_PER_WEIGHT;

		if (next < takers.count && at == takers.at[next])
			add_share(facts, takers.at[next++], verdict->shares + size, verdict);
		else if (divides && at->priority == takers.priority)
			divide_share(facts, &takers, size, verdict);
	}
}

static enum doubt doubt_of(const struct usable *usable)
{
	if (usable->best != HEALTH_GOOD)
		return usable->best == HEALTH_LATE ? DOUBT_SUSPECT : DOUBT_WRONG;
	return usable->worst >= HEALTH_DOWN ? DOUBT_LOCATOR_DOWN : DOUBT_NONE;
}

static bool is_guarded(const struct facts *facts)
{
	return !facts->site->builtin.native && prefix_is_private(facts->destination);
}

/* A proxy ETR also reaches the locators of a family that we lack (RFC 6832, 6). */
static bool send_to_proxy(const struct facts *facts, struct verdict *verdict)
{
	const struct builtin_conf *conf = &facts->site->builtin;
	struct usable usable;

	if (!find_usable(facts, conf->proxy_etrs.at, conf->proxy_etrs.count, &usable))
		return false;
	share_out(facts, &usable, verdict);
	return true;
}

/* Of a packet that no mapping takes. `may_be_site` unless a server has said that it is no site's.
 */
static enum fate fate_outside(const struct facts *facts, bool may_be_site, struct verdict *verdict)
{
	if (send_to_proxy(facts, verdict))
		return FATE_TUNNEL;
	if (facts->site->builtin.proxy_etrs.count)
		return FATE_UNREACHABLE;
	if (scope_is_foreign(facts->site, facts->destination->iid, &facts->destination->addr))
		return FATE_PROHIBITED;
	return may_be_site && is_guarded(facts) ? FATE_GUARDED : FATE_NATIVE;
}

static enum fate fate_of_miss(const struct facts *facts, struct verdict *verdict)
{
	const struct router_conf *site = facts->site;

	verdict->missing = true;
	if (facts->silence == SILENCE_NONE || facts->from_outside)
		return FATE_WAIT;
	if (is_guarded(facts))
		return site->builtin.proxy_etrs.count ? FATE_WAIT
		                                      : fate_outside(facts, true, verdict);
	/* Without `eid-space` this is the whole Internet, which must not depend on a server of
	 * ours. */
	if (facts->silence == SILENCE_ALL &&
	    (site->builtin.native || !site_has_eid_space(site, facts->destination->iid)))
		return fate_outside(facts, false, verdict);
	return FATE_WAIT;
}

static enum fate fate_of(const struct facts *facts, struct verdict *verdict)
{
	const struct locset *set = facts->entry->locators;
	struct usable usable;

	if (set && find_usable(facts, set->at, set->count, &usable)) {
		share_out(facts, &usable, verdict);
		verdict->lasting = usable.best == HEALTH_GOOD;
		verdict->worst = usable.worst;
		verdict->doubt = doubt_of(&usable);
		verdict->failing = usable.failing;
		return FATE_TUNNEL;
	}
	verdict->no_locator = set != NULL;
	verdict->lasting = !cache_is_provisional(facts->entry);
	if (!set && facts->entry->action >= ACTION_DROP)
		return FATE_PROHIBITED;
	/* The network that a proxy ITR's packet came from would only route it back to us. */
	if (!set && facts->from_outside)
		return FATE_UNREACHABLE;
	if (set && (facts->from_outside || !is_guarded(facts)))
		return send_to_proxy(facts, verdict) ? FATE_TUNNEL : FATE_UNREACHABLE;
	return fate_outside(facts, !cache_is_no_site(facts->entry), verdict);
}

void verdict_reach(const struct facts *facts, struct verdict *verdict)
{
	const struct cache_entry *entry = facts->entry;

	memset(verdict, 0, offsetof(struct verdict, at));
	if (entry && (entry->locators || entry->action != ACTION_SEND_MAP_REQUEST))
		verdict->fate = fate_of(facts, verdict);
	else
		verdict->fate = fate_of_miss(facts, verdict);
}

const struct share *verdict_choose(const struct verdict *verdict, uint32_t flow)
{
	const struct share *share = verdict->at;
	unsigned point = verdict->count > 1 ? flow % verdict->shares : 0;

	while (point >= share->end)
		share++;
	return share;
}
