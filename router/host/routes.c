#include "router/host/routes.h"

#include <linux/fib_rules.h>
#include <netinet/in.h>
#include <stdlib.h>

#define GUARD_METRIC 65535 /* any other route to the prefix goes first */

static bool is_route(const struct step *step)
{
	return step->kind == ROUTE_DEVICE || step->kind == ROUTE_THROW || step->kind == ROUTE_GUARD;
}

static uint32_t table_of(const struct routes *routes, const struct step *step)
{
	return routes->table + 2 * step->instance +
	       (step->instance == PLAN_TABLE_MOVED ? 0 : routes->parity);
}

static void put_prefix(struct nlmsghdr *request, uint16_t type, const struct prefix *prefix)
{
	if (prefix->len)
		mnl_attr_put(request, type, afi_size(prefix->addr.afi), prefix->addr.bytes);
}

/* Without flags it deletes. */
static int change_route(const struct routes *routes, struct netlink *netlink,
                        const struct step *step, uint16_t flags)
{
	struct rtmsg route = {
	        .rtm_family = (uint8_t)afi_family(step->prefix.addr.afi),
	        .rtm_dst_len = step->prefix.len,
	        .rtm_protocol = ROUTES_PROTOCOL,
	        .rtm_type = step->kind == ROUTE_DEVICE  ? RTN_UNICAST
	                    : step->kind == ROUTE_GUARD ? RTN_UNREACHABLE
	                                                : RTN_THROW,
	};
	struct nlmsghdr *request = netlink_start(netlink, flags ? RTM_NEWROUTE : RTM_DELROUTE,
	                                         flags, &route, sizeof(route));
	const struct addr *source = &routes->plan.source[step->prefix.addr.afi];
	bool for_host = step->instance == PLAN_TABLE_HOST || step->instance == PLAN_TABLE_MOVED;

	mnl_attr_put_u32(request, RTA_TABLE, table_of(routes, step));
	put_prefix(request, RTA_DST, &step->prefix);
	if (step->kind == ROUTE_GUARD)
		mnl_attr_put_u32(request, RTA_PRIORITY, GUARD_METRIC);
	if (step->kind == ROUTE_DEVICE)
		mnl_attr_put_u32(request, RTA_OIF, routes->device_index);
	if (step->kind == ROUTE_DEVICE && for_host && source->afi && flags)
		mnl_attr_put(request, RTA_PREFSRC, afi_size(source->afi), source->bytes);
	return netlink_request(netlink, request, NULL, NULL);
}

/* For its own ICMP, the kernel routes by the type and the code in the destination port's place. */
static void put_host_match(struct nlmsghdr *request, const struct step *step)
{
	struct fib_rule_port_range types = {(uint16_t)(step->first_type << 8),
	                                    (uint16_t)(step->last_type << 8 | 0xff)};

	mnl_attr_put_strz(request, FRA_IIFNAME, "lo");
	if (!step->first_type)
		return;
	mnl_attr_put_u8(request, FRA_IP_PROTO,
	                step->prefix.addr.afi == AFI_IPV4 ? IPPROTO_ICMP : IPPROTO_ICMPV6);
	mnl_attr_put(request, FRA_DPORT_RANGE, sizeof(types), &types);
}

/*
 * A skip rule is a `goto` past our rules. With `lookup main` instead, a packet that has no route
 * there would go on to them.
 */
static int change_rule(const struct routes *routes, struct netlink *netlink,
                       const struct step *step, uint16_t flags)
{
	bool end = step->kind == RULE_END, own = step->kind == RULE_SKIP_OWN,
	     lookup = step->kind == RULE_LOOKUP || step->kind == RULE_HOST;
	struct fib_rule_hdr rule = {
	        .family = (uint8_t)afi_family(step->prefix.addr.afi),
	        .dst_len = own ? step->prefix.len : 0,
	        .src_len = own ? 0 : step->prefix.len,
	        .action = end      ? FR_ACT_NOP
	                  : lookup ? FR_ACT_TO_TBL
	                           : FR_ACT_GOTO,
	};
	uint32_t place = end ? PRIORITY_END : lookup ? PRIORITY_LOOKUP : PRIORITY_SKIP;
	struct nlmsghdr *request = netlink_start(netlink, flags ? RTM_NEWRULE : RTM_DELRULE, flags,
	                                         &rule, sizeof(rule));

	mnl_attr_put_u8(request, FRA_PROTOCOL, ROUTES_PROTOCOL);
	mnl_attr_put_u32(request, FRA_PRIORITY, routes->priority + place);
	put_prefix(request, own ? FRA_DST : FRA_SRC, &step->prefix);
	if (own)
		mnl_attr_put_strz(request, FRA_IIFNAME, "lo");
	if (step->kind == RULE_SKIP_DEVICE)
		mnl_attr_put_strz(request, FRA_IIFNAME, routes->device);
	if (step->kind == RULE_HOST)
		put_host_match(request, step);
	if (lookup)
		mnl_attr_put_u32(request, FRA_TABLE, table_of(routes, step));
	else if (!end)
		mnl_attr_put_u32(request, FRA_GOTO, routes->priority + PRIORITY_END);
	return netlink_request(netlink, request, NULL, NULL);
}

static int change(const struct routes *routes, struct netlink *netlink, const struct step *step,
                  bool add)
{
	if (step->kind == ROUTE_DEVICE && !routes->device_index)
		return 0;
	if (is_route(step))
		return change_route(routes, netlink, step, add ? NLM_F_CREATE | NLM_F_REPLACE : 0);
	return change_rule(routes, netlink, step, add ? NLM_F_CREATE : 0);
}

void routes_remove(struct routes *routes, struct netlink *netlink)
{
	while (routes->plan.count)
		change(routes, netlink, &routes->plan.steps[--routes->plan.count], false);
	free(routes->plan.steps);
	routes->plan.steps = NULL;
}

/* After a failure the plan holds only what was installed. */
static bool install(struct routes *routes, struct netlink *netlink, struct error *error)
{
	for (size_t i = 0; i < routes->plan.count; i++) {
		const struct step *step = &routes->plan.steps[i];
		int failure = change(routes, netlink, step, true);

		if (failure) {
			routes->plan.count = i;
			return error_set(error, "cannot add a %s for %s: %s",
			                 is_route(step) ? "route" : "routing rule",
			                 PREFIX_TEXT(&step->prefix), strerror(failure));
		}
	}
	return true;
}

/* Chooses the odd or even tables, whichever the old routes do not use, even if `table` changed. */
static unsigned free_parity(const struct routes *old, uint32_t table)
{
	return old->plan.count ? (old->table + old->parity + table + 1) % 2 : old->parity;
}

bool routes_replace(struct routes *routes, struct netlink *netlink, const struct router_conf *site,
                    const struct host_view *view, const struct tun *tun, struct error *error)
{
	struct routes next = {.table = site->builtin.table,
	                      .priority = site->builtin.rule_priority,
	                      .parity = free_parity(routes, site->builtin.table),
	                      .device_index = tun->index};
	bool valid = plan_make(&next.plan, site, view, error);

	if (!valid ||
	    (next.table == routes->table && next.priority == routes->priority &&
	     tun->index == routes->device_index && plan_equal(&next.plan, &routes->plan))) {
		free(next.plan.steps);
		return valid;
	}
	memcpy(next.device, tun->name, sizeof(next.device));
	if (!install(&next, netlink, error)) {
		routes_remove(&next, netlink);
		return false;
	}
	routes_remove(routes, netlink);
	*routes = next;
	return true;
}

/* Routes go backwards, since of two to one prefix the later counts. */
size_t routes_restore(const struct routes *routes, struct netlink *netlink)
{
	const struct step *steps = routes->plan.steps;
	size_t missing = 0;

	for (size_t i = routes->plan.count; i--;)
		if (is_route(&steps[i]))
			missing += !change_route(routes, netlink, &steps[i],
			                         NLM_F_CREATE | NLM_F_EXCL);
	for (size_t i = 0; i < routes->plan.count; i++)
		if (!is_route(&steps[i]))
			missing +=
			        !change_rule(routes, netlink, &steps[i], NLM_F_CREATE | NLM_F_EXCL);
	return missing;
}

void routes_skip_own(const struct routes *routes, struct netlink *netlink, const struct prefix *to)
{
	change(routes, netlink, &(struct step){RULE_SKIP_OWN, 0, *to}, true);
}

struct moved_place routes_moved_place(const struct routes *routes)
{
	struct moved_place place = {routes->table, routes->device_index};

	memcpy(place.source, routes->plan.source, sizeof(place.source));
	return place;
}

bool moved_place_equal(const struct moved_place *a, const struct moved_place *b)
{
	return a->table == b->table && a->device_index == b->device_index &&
	       memcmp(a->source, b->source, sizeof(a->source)) == 0;
}

int routes_change_moved(const struct moved_place *place, struct netlink *netlink,
                        const struct prefix *eid, uint16_t flags)
{
	struct routes routes = {.table = place->table, .device_index = place->device_index};

	memcpy(routes.plan.source, place->source, sizeof(place->source));
	return change_route(&routes, netlink, &(struct step){ROUTE_DEVICE, PLAN_TABLE_MOVED, *eid},
	                    flags ? NLM_F_CREATE | flags : 0);
}
