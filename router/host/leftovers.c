#include "router/host/leftovers.h"

#include <linux/fib_rules.h>
#include <linux/if.h>

#include "router/kernel/devices.h"

uint32_t rule_number(const struct nlmsghdr *rule, uint16_t type)
{
	const struct nlattr *number = netlink_attribute(rule, sizeof(struct fib_rule_hdr), type);

	return !number                ? 0
	       : type == FRA_PROTOCOL ? mnl_attr_get_u8(number)
	                              : mnl_attr_get_u32(number);
}

static bool is_marked(const struct nlmsghdr *message)
{
	const struct rtmsg *route = mnl_nlmsg_get_payload(message);

	return (message->nlmsg_type == RTM_NEWROUTE
	                ? route->rtm_protocol
	                : rule_number(message, FRA_PROTOCOL)) == ROUTES_PROTOCOL;
}

static void pick_all(struct netlink_picked *leftovers, struct netlink *netlink)
{
	*leftovers = (struct netlink_picked){is_marked};
	for (unsigned afi = AFI_IPV4; afi <= AFI_IPV6; afi++) {
		struct fib_rule_hdr rule = {.family = (uint8_t)afi_family(afi)};
		struct rtmsg route = {.rtm_family = rule.family, .rtm_protocol = ROUTES_PROTOCOL};

		netlink_pick(netlink,
		             netlink_start(netlink, RTM_GETRULE, NLM_F_DUMP, &rule, sizeof(rule)),
		             RTM_DELRULE, leftovers);
		netlink_pick(
		        netlink,
		        netlink_start(netlink, RTM_GETROUTE, NLM_F_DUMP, &route, sizeof(route)),
		        RTM_DELROUTE, leftovers);
	}
}

void leftovers_find(struct netlink_picked *leftovers, struct netlink *netlink,
                    struct routes *routes, uint32_t first_table)
{
	bool taken[2] = {false, false};

	pick_all(leftovers, netlink);
	for (size_t i = 0; i < leftovers->count; i++) {
		const struct nlmsghdr *message = leftovers->at[i];
		uint32_t table =
		        message->nlmsg_type == RTM_DELRULE ? rule_number(message, FRA_TABLE) : 0;

		/* The guard's copies of the host's rules name the host's tables. */
		if (table && table != first_table + 2 * PLAN_TABLE_MOVED &&
		    rule_number(message, FRA_SUPPRESS_PREFIXLEN) == UINT32_MAX)
			taken[(table - first_table) % 2] = true;
	}
	/* A crash during a change leaves both sets of tables in use, so both are emptied. */
	if (taken[0] && taken[1])
		netlink_send_picked(netlink, leftovers);
	routes->parity = taken[0] && !taken[1];
}

bool leftovers_exist(struct netlink *netlink)
{
	struct netlink_picked leftovers;

	pick_all(&leftovers, netlink);
	bool exist = leftovers.count;

	netlink_drop_picked(&leftovers);
	return exist;
}

/* A TUN device has a carrier while it is open. Its routes learn of that up to a second late. */
static bool leads_to_a_daemon(struct netlink *netlink, const struct nlmsghdr *message)
{
	struct host_route route = {0};
	char device[IF_NAMESIZE];

	if (message->nlmsg_type == RTM_DELROUTE)
		route_parse(message, &route);
	return route.type == RTN_UNICAST && if_indextoname(route.hops[0].link, device) &&
	       link_find(netlink, device).flags & IFF_LOWER_UP;
}

bool leftovers_remove(struct netlink *netlink, struct error *error)
{
	struct netlink_picked leftovers;

	pick_all(&leftovers, netlink);
	for (size_t i = 0; i < leftovers.count; i++) {
		if (leads_to_a_daemon(netlink, leftovers.at[i])) {
			netlink_drop_picked(&leftovers);
			return error_set(error, "a builtin router is running; stop it first");
		}
	}
	netlink_send_picked(netlink, &leftovers);
	return !leftovers_exist(netlink) ||
	       error_set(error, "cannot remove the routes and rules: this needs root");
}
