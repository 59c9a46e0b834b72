#include "base/net/routing.h"

#include <errno.h>
#include <stdlib.h>

#include "base/mem.h"
#include "base/net/socket.h"

#define URGENT (20 * MSEC)
#define LEISURELY (2 * SECOND) /* a full table changes all the time */
#define OVERRUN_REST (30 * SECOND)
#define READS_AT_ONCE 256
#define NEWS_BUFFER (4 << 20)
#define GROUP(number) (1U << ((number)-1))

static void add_hop(struct host_route *route, unsigned link, unsigned flags)
{
	if (route->hop_count == ROUTE_HOPS_MAX)
		return;
	route->hops[route->hop_count].link = link;
	route->hops[route->hop_count++].usable = !(flags & (RTNH_F_DEAD | RTNH_F_LINKDOWN));
}

static void add_hops(struct host_route *route, const struct nlattr *multipath)
{
	const char *bytes = mnl_attr_get_payload(multipath);
	struct rtnexthop hop;

	for (size_t at = 0; at + sizeof(hop) <= mnl_attr_get_payload_len(multipath);
	     at += MAX((size_t)RTNH_ALIGN(hop.rtnh_len), sizeof(hop))) {
		memcpy(&hop, bytes + at, sizeof(hop));
		add_hop(route, (unsigned)hop.rtnh_ifindex, hop.rtnh_flags);
		if (hop.rtnh_len > sizeof(hop)) /* the kernel puts the gateway first */
			route->hops[route->hop_count - 1].gateway =
			        netlink_addr((const void *)(bytes + at + sizeof(hop)));
	}
}

void route_parse(const struct nlmsghdr *message, struct host_route *route)
{
	const struct rtmsg *header = mnl_nlmsg_get_payload(message);
	const struct nlattr *attribute;

	*route = (struct host_route){
	        .to = {0,
	               {header->rtm_family == AF_INET ? AFI_IPV4 : AFI_IPV6},
	               header->rtm_dst_len},
	        .type = header->rtm_type,
	        .protocol = header->rtm_protocol,
	};
	mnl_attr_for_each(attribute, message, sizeof(*header))
	{
		uint16_t type = mnl_attr_get_type(attribute);

		if (type == RTA_DST)
			route->to.addr = netlink_addr(attribute);
		else if (type == RTA_GATEWAY)
			route->hops[0].gateway = netlink_addr(attribute);
		else if (type == RTA_PREFSRC)
			route->source = netlink_addr(attribute);
		else if (type == RTA_OIF)
			add_hop(route, mnl_attr_get_u32(attribute), header->rtm_flags);
		else if (type == RTA_MULTIPATH)
			add_hops(route, attribute);
	}
}

bool route_is_usable(const struct host_route *route, unsigned link)
{
	for (size_t i = 0; i < route->hop_count; i++)
		if (route->hops[i].usable && (!link || route->hops[i].link == link))
			return true;
	return false;
}

struct listing {
	enum afi afi;
	bool (*each)(void *ctx, const struct host_route *route);
	void *ctx;
};

static int offer(const struct nlmsghdr *message, void *ctx)
{
	const struct listing *listing = ctx;
	const struct rtmsg *header = mnl_nlmsg_get_payload(message);
	struct host_route route;

	/* A kernel without IPv6 answers with all the families that it has. */
	if (header->rtm_family != afi_family(listing->afi) || header->rtm_type != RTN_UNICAST)
		return MNL_CB_OK;
	route_parse(message, &route);
	return listing->each(listing->ctx, &route) ? MNL_CB_OK : MNL_CB_STOP;
}

/* Each listing has a socket of its own, because only closing the socket ends a dump early. */
bool routing_list(enum afi afi, unsigned link,
                  bool (*each)(void *ctx, const struct host_route *route), void *ctx)
{
	struct rtmsg all = {.rtm_family = (uint8_t)afi_family(afi)};
	struct netlink netlink = {0};

	if (!netlink_open(&netlink, 0))
		return false;
	struct nlmsghdr *request =
	        netlink_start(&netlink, RTM_GETROUTE, NLM_F_DUMP, &all, sizeof(all));

	if (link)
		mnl_attr_put_u32(request, RTA_OIF, link);
	int failure = netlink_request(&netlink, request, offer, &(struct listing){afi, each, ctx});

	netlink_close(&netlink);
	return !failure || failure == ENODEV;
}

struct routing_watch {
	const struct routing_handler *handler;
	void *ctx;
	struct netlink netlink;
	struct watch *watch;
	struct timer settled, overrun;
	usec rested_at;
};

static void tell(struct routing_watch *watch, enum routing_news news,
                 const struct host_route *route, uint32_t author)
{
	bool urgent = watch->handler->heard(watch->ctx, news, route, author);

	timer_hasten(&watch->settled, urgent || (route && !route->to.len) ? URGENT : LEISURELY);
}

static int take_news(const struct nlmsghdr *message, void *watch)
{
	uint16_t type = message->nlmsg_type;
	struct host_route route;

	if (type == RTM_DELRULE) {
		tell(watch, ROUTING_RULE_REMOVED, NULL, message->nlmsg_pid);
	} else if (type == RTM_NEWRULE) {
		timer_hasten(&((struct routing_watch *)watch)->settled, URGENT);
	} else if (type == RTM_NEWROUTE || type == RTM_DELROUTE) {
		route_parse(message, &route);
		tell(watch, type == RTM_NEWROUTE ? ROUTING_ADDED : ROUTING_REMOVED, &route,
		     message->nlmsg_pid);
	}
	return MNL_CB_OK;
}

static void tell_overrun(void *ctx)
{
	struct routing_watch *watch = ctx;

	watch->rested_at = clock_now(watch->overrun.clock) + OVERRUN_REST;
	tell(watch, ROUTING_OVERRUN, NULL, 0);
}

static void notified(void *ctx)
{
	struct routing_watch *watch = ctx;
	_Alignas(struct nlmsghdr) char news[8192];

	for (int i = 0; i < READS_AT_ONCE; i++) {
		ssize_t len = recv(mnl_socket_get_fd(watch->netlink.socket), news, sizeof(news),
		                   MSG_DONTWAIT);

		if (len >= 0)
			mnl_cb_run(news, (size_t)len, 0, 0, take_news, watch);
		else if (errno == ENOBUFS)
			timer_hasten(&watch->overrun,
			             MAX(watch->rested_at - clock_now(watch->overrun.clock), 0));
		else
			return;
	}
}

struct routing_watch *routing_watch_new(struct loop *loop, const struct routing_handler *handler,
                                        void *ctx)
{
	struct netlink netlink = {0};

	if (!netlink_open(&netlink, GROUP(RTNLGRP_IPV4_ROUTE) | GROUP(RTNLGRP_IPV6_ROUTE) |
	                                    GROUP(RTNLGRP_IPV4_RULE) | GROUP(RTNLGRP_IPV6_RULE)))
		return NULL;
	struct routing_watch *watch = NEW(struct routing_watch);
	int fd = mnl_socket_get_fd(netlink.socket);

	if (!socket_set(fd, SOL_SOCKET, SO_RCVBUFFORCE, NEWS_BUFFER))
		socket_set(fd, SOL_SOCKET, SO_RCVBUF, NEWS_BUFFER);
	*watch = (struct routing_watch){handler, ctx, netlink, watch_fd(loop, fd, notified, watch)};
	timer_init(&watch->settled, &loop->clock, handler->changed, ctx);
	timer_init(&watch->overrun, &loop->clock, tell_overrun, watch);
	return watch;
}

void routing_watch_free(struct routing_watch *watch)
{
	if (!watch)
		return;
	timer_stop(&watch->settled);
	timer_stop(&watch->overrun);
	watch_free(watch->watch);
	netlink_close(&watch->netlink);
	free(watch);
}
