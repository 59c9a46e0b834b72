#include "router/host/plan.h"

#include <netinet/icmp6.h>
#include <netinet/ip_icmp.h>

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

/* The making of one family's steps. */
struct planner {
	struct plan *plan;
	const struct router_conf *site;
	const struct host_view *view;
	const struct sources *sources;
	struct prefix all; /* the family's /0 */
	struct prefix attached[PLAN_ADDRESSES_MAX];
	size_t attached_count;
};

static void add(struct planner *p, enum step_kind kind, unsigned table, const struct prefix *prefix)
{
	if (prefix->addr.afi == p->all.addr.afi)
		*APPEND(p->plan->steps, p->plan->count) = (struct step){kind, table, *prefix};
}

/* The kernel knows no instances. */
static bool covers(const struct prefix *outer, const struct prefix *inner)
{
	return outer->len <= inner->len && prefix_holds(outer, &inner->addr);
}

static bool is_usable(const struct planner *p, const struct interface_address *own)
{
	return own->addr.afi == p->all.addr.afi && own->interface->up && own->global &&
	       !addr_is_loopback(&own->addr);
}

static void read_addresses(struct planner *p)
{
	struct addr *source = &p->plan->source[p->all.addr.afi];
	uint32_t iid;

	for (size_t i = 0; i < p->view->address_count; i++) {
		const struct interface_address *own = &p->view->addresses[i];
		struct prefix itself = prefix_host(0, &own->addr);

		if (!is_usable(p, own))
			continue;
		if (!source->afi && !own->tentative && !own->fleeting &&
		    site_instance_of(p->site, &own->addr, &iid))
			*source = own->addr;
		if (p->attached_count < PLAN_ADDRESSES_MAX && !prefix_equal(&own->subnet, &itself))
			p->attached[p->attached_count++] = own->subnet;
	}
}

/* Leads the prefix into the device, but for the subnets that the host is attached to. */
static bool attract(struct planner *p, unsigned table, const struct prefix *prefix)
{
	for (size_t i = 0; i < p->attached_count; i++)
		if (covers(&p->attached[i], prefix))
			return false;
	CONF_EACH (const struct prefix, except, p->site->eid_space_except)
		if (prefix_covers(except, prefix))
			return false;
	add(p, ROUTE_DEVICE, table, prefix);
	return true;
}

/* The guard lies under a route into the device for the very same prefix, which hides it. */
static void attract_guarded(struct planner *p, unsigned table, const struct prefix *space)
{
	if (!attract(p, table, space) || p->site->builtin.native)
		return;
	if (prefix_is_private(space)) {
		add(p, ROUTE_GUARD, table, space);
		return;
	}
	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++) {
		struct prefix private = {space->iid, private_prefixes[i].addr,
		                         private_prefixes[i].len};

		if (covers(space, &private) && attract(p, table, &private))
			add(p, ROUTE_GUARD, table, &private);
	}
}

static bool is_another_tenants(const struct planner *p, const struct prefix *subnet, uint32_t iid)
{
	CONF_EACH (const struct prefix, eid, *p->sources)
		if (eid->iid != iid && covers(eid, subnet))
			return true;
	return false;
}

/* Whether the table, whose routes are the plan's last, leads that subnet into the device. */
static bool is_attracted(const struct planner *p, unsigned table, const struct prefix *subnet)
{
	const struct step *steps = p->plan->steps;

	for (size_t i = p->plan->count; i-- && steps[i].instance == table;)
		if (steps[i].kind == ROUTE_DEVICE && covers(&steps[i].prefix, subnet))
			return true;
	return false;
}

/* The site's own prefixes are not for the tunnel, but the daemon has to keep tenants apart. */
static void add_exceptions(struct planner *p, unsigned table, const uint32_t *tenant)
{
	/* Link-local; multicast, and with it IPv4's broadcast. */
	static const struct prefix on_link[] = {{0, {AFI_IPV4, {169, 254}}, 16},
	                                        {0, {AFI_IPV4, {224}}, 3},
	                                        {0, {AFI_IPV6, {0xfe, 0x80}}, 10},
	                                        {0, {AFI_IPV6, {0xff}}, 8}};

	for (size_t i = 0; i < p->attached_count; i++)
		if (is_attracted(p, table, &p->attached[i]) &&
		    !(tenant && is_another_tenants(p, &p->attached[i], *tenant)))
			add(p, ROUTE_THROW, table, &p->attached[i]);
	CONF_EACH (const struct prefix, except, p->site->eid_space_except)
		if (!tenant || except->iid == *tenant)
			add(p, ROUTE_THROW, table, except);
	CONF_EACH (const struct prefix, eid, *p->sources) {
		if (tenant && eid->iid != *tenant)
			add(p, ROUTE_DEVICE, table, eid);
		else if (p->sources->exact)
			add(p, ROUTE_THROW, table, eid);
	}
	for (size_t i = 0; i < ARRAY_LEN(on_link); i++)
		add(p, ROUTE_THROW, table, &on_link[i]);
}

static void add_eid_space(struct planner *p, unsigned table, uint32_t iid)
{
	CONF_EACH (const struct prefix, space, p->site->eid_space)
		if (space->iid == iid)
			attract_guarded(p, table, space);
	if (!site_has_eid_space(p->site, iid))
		attract_guarded(p, table, &(struct prefix){iid, p->all.addr});
}

static void add_skips(struct planner *p)
{
	add(p, RULE_END, 0, &p->all);
	add(p, RULE_SKIP_DEVICE, 0, &p->all);
	for (size_t i = 0; i < p->site->rlocs.count; i++) {
		struct prefix rloc = prefix_host(0, &p->site->rlocs.at[i].addr);

		add(p, RULE_SKIP_SOURCE, 0, &rloc);
	}
}

/* A program that is bound to an address outside the site keeps the host's own routes. */
static void skip_other_addresses(struct planner *p)
{
	size_t count = 0;
	uint32_t iid;

	for (size_t i = 0; i < p->view->address_count && count < PLAN_ADDRESSES_MAX; i++) {
		const struct interface_address *own = &p->view->addresses[i];
		struct prefix host = prefix_host(0, &own->addr);

		if (is_usable(p, own) && !site_is_rloc(p->site, &own->addr) &&
		    host_view_address(p->view, &own->addr) == own &&
		    !site_instance_of(p->site, &own->addr, &iid)) {
			add(p, RULE_SKIP_SOURCE, 0, &host);
			count++;
		}
	}
}

static void add_host_rule(struct planner *p, uint8_t first_type, uint8_t last_type)
{
	*APPEND(p->plan->steps, p->plan->count) =
	        (struct step){RULE_HOST, PLAN_TABLE_HOST, p->all, first_type, last_type};
}

/* The kernel routes an ICMP error before it gives it a source, so no other rule takes that. */
static void add_host(struct planner *p, const uint32_t *iids, unsigned count)
{
	for (unsigned i = 0; i < count; i++)
		add_eid_space(p, PLAN_TABLE_HOST, iids[i]);
	add_exceptions(p, PLAN_TABLE_HOST, NULL);
	if (p->site->builtin.own_traffic && p->plan->source[p->all.addr.afi].afi) {
		skip_other_addresses(p);
		add_host_rule(p, 0, 0);
	} else if (p->all.addr.afi == AFI_IPV4) {
		add_host_rule(p, ICMP_DEST_UNREACH, ICMP_DEST_UNREACH);
		add_host_rule(p, ICMP_TIME_EXCEEDED, ICMP_PARAMETERPROB);
	} else {
		add_host_rule(p, ICMP6_DST_UNREACH, ICMP6_PARAM_PROB);
	}
}

static bool add_site(struct planner *p)
{
	uint32_t iids[PLAN_INSTANCES_MAX];
	unsigned count = 0;

	CONF_EACH (const struct prefix, eid, *p->sources) {
		if (eid->addr.afi != p->all.addr.afi)
			continue;
		if (!count || iids[count - 1] != eid->iid) {
			if (count == PLAN_INSTANCES_MAX)
				return false;
			add_eid_space(p, count, eid->iid);
			add_exceptions(p, count, &eid->iid);
			iids[count++] = eid->iid;
		}
		add(p, RULE_LOOKUP, count - 1, eid);
	}
	add_host(p, iids, count);
	add(p, RULE_LOOKUP, PLAN_TABLE_MOVED, &p->all);
	return true;
}

static void add_proxy(struct planner *p)
{
	CONF_EACH (const struct prefix, to, p->site->builtin.proxy_to)
		attract_guarded(p, PLAN_TABLE_PROXY, to);
	add_exceptions(p, PLAN_TABLE_PROXY, NULL);
	add(p, RULE_LOOKUP, PLAN_TABLE_PROXY, &p->all);
}

static bool has_family(const struct prefix *prefixes, size_t count, unsigned afi)
{
	for (size_t i = 0; i < count; i++)
		if (prefixes[i].addr.afi == afi)
			return true;
	return false;
}

static bool add_family(struct planner *p, enum afi afi)
{
	const struct builtin_conf *conf = &p->site->builtin;
	bool site = has_family(p->sources->at, p->sources->count, afi);
	bool proxy = has_family(conf->proxy_to.at, conf->proxy_to.count, afi);

	if (!site && !proxy)
		return true;
	p->all = (struct prefix){.addr.afi = (uint8_t)afi};
	p->attached_count = 0;
	read_addresses(p);
	add_skips(p);
	if (proxy)
		add_proxy(p);
	return !site || add_site(p);
}

bool plan_make(struct plan *plan, const struct router_conf *site, const struct host_view *view,
               struct error *error)
{
	struct sources sources;
	struct planner planner = {plan, site, view, &sources};

	*plan = (struct plan){0};
	if (!gather(&sources, &site->mappings, true) && !gather(&sources, &site->mappings, false))
		return error_set(error, "the eids are too scattered: %d prefixes cannot cover them",
		                 PLAN_PREFIXES_MAX);
	if (!add_family(&planner, AFI_IPV4) || !add_family(&planner, AFI_IPV6))
		return error_set(error, "the builtin router takes at most %d instances",
		                 PLAN_INSTANCES_MAX);
	return true;
}

bool plan_equal(const struct plan *a, const struct plan *b)
{
	if (a->count != b->count || memcmp(a->source, b->source, sizeof(a->source)) != 0)
		return false;
	for (size_t i = 0; i < a->count; i++)
		if (a->steps[i].kind != b->steps[i].kind ||
		    a->steps[i].instance != b->steps[i].instance ||
		    a->steps[i].first_type != b->steps[i].first_type ||
		    !prefix_equal(&a->steps[i].prefix, &b->steps[i].prefix))
			return false;
	return true;
}
