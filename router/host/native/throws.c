#include "router/host/native/throws.h"

#include <stdlib.h>

#define METRIC 4341 /* so that none replaces a route of the plan */

static const struct step *next_lookup(const struct routes *routes, const struct step *after,
                                      unsigned afi)
{
	for (size_t i = after ? (size_t)(after - routes->plan.steps) + 1 : 0;
	     i < routes->plan.count; i++) {
		const struct step *step = &routes->plan.steps[i];

		if (step->kind == RULE_LOOKUP && step->instance < PLAN_INSTANCES_MAX &&
		    step->prefix.addr.afi == afi)
			return step;
	}
	return NULL;
}

uint32_t throws_table(const struct routes *routes, const struct prefix *prefix)
{
	for (const struct step *step = NULL; (step = next_lookup(routes, step, prefix->addr.afi));)
		if (step->prefix.iid == prefix->iid)
			return routes->table + 2 * step->instance;
	return 0;
}

static int change(struct netlink *netlink, uint16_t type, uint32_t table,
                  const struct prefix *prefix)
{
	struct rtmsg route = {.rtm_family = (uint8_t)afi_family(prefix->addr.afi),
	                      .rtm_dst_len = prefix->len,
	                      .rtm_protocol = THROWS_PROTOCOL,
	                      .rtm_type = RTN_THROW};
	struct nlmsghdr *request = netlink_start(
	        netlink, type, type == RTM_NEWROUTE ? NLM_F_CREATE | NLM_F_REPLACE : 0, &route,
	        sizeof(route));

	mnl_attr_put_u32(request, RTA_TABLE, table);
	mnl_attr_put_u32(request, RTA_PRIORITY, METRIC);
	mnl_attr_put(request, RTA_DST, afi_size(prefix->addr.afi), prefix->addr.bytes);
	return netlink_request(netlink, request, NULL, NULL);
}

bool throws_add(struct netlink *netlink, uint32_t table, const struct prefix *prefix)
{
	return !change(netlink, RTM_NEWROUTE, table, prefix) &&
	       !change(netlink, RTM_NEWROUTE, table + 1, prefix);
}

void throws_delete(struct netlink *netlink, uint32_t table, const struct prefix *prefix)
{
	change(netlink, RTM_DELROUTE, table, prefix);
	change(netlink, RTM_DELROUTE, table + 1, prefix);
}

static bool is_throw(const struct nlmsghdr *message)
{
	return ((const struct rtmsg *)mnl_nlmsg_get_payload(message))->rtm_protocol ==
	       THROWS_PROTOCOL;
}

static bool offer(const struct nlmsghdr *message, const struct routes *routes, throws_each *each,
                  void *ctx)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(message);
	const struct nlattr *table = netlink_attribute(message, sizeof(*route), RTA_TABLE);
	struct addr addr = netlink_addr(netlink_attribute(message, sizeof(*route), RTA_DST));

	for (const struct step *step = NULL;
	     table && (step = next_lookup(routes, step, addr.afi));) {
		uint32_t first = routes->table + 2 * step->instance;

		if (mnl_attr_get_u32(table) - first <= 1) {
			each(ctx, first,
			     &(struct prefix){step->prefix.iid, addr, route->rtm_dst_len});
			return true;
		}
	}
	return false;
}

void throws_adopt(struct netlink *netlink, const struct routes *routes, throws_each *each,
                  void *ctx)
{
	struct netlink_picked found = {is_throw};
	size_t unclaimed = 0;

	for (unsigned afi = AFI_IPV4; afi <= AFI_IPV6; afi++) {
		struct rtmsg all = {.rtm_family = (uint8_t)afi_family(afi),
		                    .rtm_protocol = THROWS_PROTOCOL};

		netlink_pick(netlink,
		             netlink_start(netlink, RTM_GETROUTE, NLM_F_DUMP, &all, sizeof(all)),
		             RTM_DELROUTE, &found);
	}
	for (size_t i = 0; i < found.count; i++) {
		if (offer(found.at[i], routes, each, ctx))
			free(found.at[i]);
		else
			found.at[unclaimed++] = found.at[i];
	}
	found.count = unclaimed;
	netlink_send_picked(netlink, &found);
}
