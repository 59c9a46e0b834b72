#include "itr-listener/builtin/host/plan.h"

/* A covering prefix stays this long, so that it never takes in all of the host's traffic. */
#define COVER_MIN 8

/* The site's outermost prefixes, in the tree's order. */
struct sources {
	struct prefix at[PLAN_PREFIXES_MAX];
	size_t count;
	bool exact;
};

static bool widen(struct prefix *cover, const struct prefix *eid)
{
	for (unsigned len = cover->len; len >= COVER_MIN; len--) {
		struct prefix wider = prefix_cut(cover, len);

		if (prefix_covers(&wider, eid)) {
			*cover = wider;
			return true;
		}
	}
	return false;
}

static bool gather(struct sources *sources, const struct tree *eids, bool exact)
{
	struct tree_walk walk = {0};

	sources->count = 0;
	sources->exact = exact;
	while (tree_next(eids, NULL, &walk)) {
		if (tree_parent(eids, &walk.at) ||
		    (!exact && sources->count && widen(&sources->at[sources->count - 1], &walk.at)))
			continue;
		if (sources->count == (exact ? PLAN_EXACT_MAX : PLAN_PREFIXES_MAX))
			return false;
		sources->at[sources->count++] = walk.at;
	}
	return true;
}

static void add(struct plan *plan, enum step_kind kind, unsigned instance,
                const struct prefix *prefix)
{
	*APPEND(plan->steps, plan->count) = (struct step){kind, instance, *prefix};
}

static void add_eid_space(struct plan *plan, const struct builtin_site *site, unsigned instance,
                          const struct prefix *all)
{
	bool limited = false;

	for (size_t i = 0; i < site->eid_space_count; i++) {
		limited |= site->eid_space[i].iid == all->iid;
		if (prefix_covers(all, &site->eid_space[i]))
			add(plan, ROUTE_DEVICE, instance, &site->eid_space[i]);
	}
	if (!limited)
		add(plan, ROUTE_DEVICE, instance, all);
}

/* One instance's routes of one family. */
static void add_table(struct plan *plan, const struct builtin_site *site,
                      const struct sources *sources, unsigned instance, const struct prefix *all)
{
	/* Link-local; multicast, and with it IPv4's broadcast. */
	static const struct prefix on_link[] = {{0, {AFI_IPV4, {169, 254}}, 16},
	                                        {0, {AFI_IPV4, {224}}, 3},
	                                        {0, {AFI_IPV6, {0xfe, 0x80}}, 10},
	                                        {0, {AFI_IPV6, {0xff}}, 8}};

	add_eid_space(plan, site, instance, all);
	for (const struct prefix *eid = sources->at; eid < sources->at + sources->count; eid++) {
		if (eid->addr.afi == all->addr.afi && eid->iid != all->iid)
			add(plan, ROUTE_DEVICE, instance, eid);
		else if (eid->addr.afi == all->addr.afi && sources->exact)
			add(plan, ROUTE_THROW, instance, eid);
	}
	for (size_t i = 0; i < ARRAY_LEN(on_link); i++)
		if (on_link[i].addr.afi == all->addr.afi)
			add(plan, ROUTE_THROW, instance, &on_link[i]);
}

static void add_skips(struct plan *plan, const struct builtin_site *site, enum afi afi)
{
	struct prefix family = {.addr.afi = (uint8_t)afi};

	add(plan, RULE_END, 0, &family);
	add(plan, RULE_SKIP_DEVICE, 0, &family);
	add(plan, RULE_LOOKUP, PLAN_TABLE_MOVED, &family);
	for (size_t i = 0; i < site->rloc_count; i++) {
		struct prefix rloc = prefix_host(0, &site->rlocs[i].addr);

		if (rloc.addr.afi == afi)
			add(plan, RULE_SKIP_SOURCE, 0, &rloc);
	}
}

static bool add_family(struct plan *plan, const struct builtin_site *site,
                       const struct sources *sources, enum afi afi)
{
	const struct prefix *last = NULL;
	unsigned instances = 0;

	for (const struct prefix *eid = sources->at; eid < sources->at + sources->count; eid++) {
		struct prefix all = prefix_cut(eid, 0);

		if (eid->addr.afi != afi)
			continue;
		if (!last)
			add_skips(plan, site, afi);
		if (!last || last->iid != eid->iid) {
			if (instances == PLAN_INSTANCES_MAX)
				return false;
			add_table(plan, site, sources, instances++, &all);
		}
		add(plan, RULE_LOOKUP, instances - 1, eid);
		last = eid;
	}
	return true;
}

bool plan_make(struct plan *plan, const struct builtin_site *site, struct error *error)
{
	struct sources sources;

	*plan = (struct plan){0};
	if (!gather(&sources, site->eids, true) && !gather(&sources, site->eids, false))
		return error_set(error, "the eids are too scattered: %d prefixes cannot cover them",
		                 PLAN_PREFIXES_MAX);
	if (!add_family(plan, site, &sources, AFI_IPV4) ||
	    !add_family(plan, site, &sources, AFI_IPV6))
		return error_set(error, "the builtin router takes at most %d instances",
		                 PLAN_INSTANCES_MAX);
	return true;
}

bool plan_equal(const struct plan *a, const struct plan *b)
{
	if (a->count != b->count)
		return false;
	for (size_t i = 0; i < a->count; i++)
		if (a->steps[i].kind != b->steps[i].kind ||
		    a->steps[i].instance != b->steps[i].instance ||
		    !prefix_equal(&a->steps[i].prefix, &b->steps[i].prefix))
			return false;
	return true;
}
