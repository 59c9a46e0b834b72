#include "base/net/route_query.h"

static int take_route(const struct nlmsghdr *message, void *route)
{
	route_parse(message, route);
	return MNL_CB_OK;
}

bool route_query(const struct route_question *question, struct host_route *route)
{
	static struct netlink netlink; /* stays open, because a packet can cause a query */
	const struct addr *to = question->to, *from = question->from;
	struct rtmsg header = {(uint8_t)afi_family(to->afi), addr_bits(to),
	                       from ? addr_bits(from) : 0,
	                       .rtm_flags = question->all_hops ? RTM_F_FIB_MATCH : 0};

	*route = (struct host_route){0};
	if (!to->afi || (!netlink.socket && !netlink_open(&netlink, 0)))
		return false;
	struct nlmsghdr *request =
	        netlink_start(&netlink, RTM_GETROUTE, 0, &header, sizeof(header));

	mnl_attr_put(request, RTA_DST, afi_size(to->afi), to->bytes);
	if (from)
		mnl_attr_put(request, RTA_SRC, afi_size(from->afi), from->bytes);
	if (question->out_link)
		mnl_attr_put_u32(request, RTA_OIF, question->out_link);
	if (question->in_link)
		mnl_attr_put_u32(request, RTA_IIF, question->in_link);
	return netlink_request(&netlink, request, take_route, route) == 0;
}
