/* The host's routes: listing them, and hearing of changes. route_query.h asks for one. */
#pragma once

#include "base/daemon/loop.h"
#include "base/net/netlink.h"

#define ROUTES_PROTOCOL 241 /* marks the routes and rules that premap-itr makes */
#define ROUTE_HOPS_MAX 16   /* further next hops of a route are ignored */

struct host_route {
	struct prefix to;
	uint8_t type, protocol; /* RTN_*, RTPROT_* */
	struct addr source;     /* AFI_NONE if the kernel names none */
	size_t hop_count;
	struct route_hop {
		unsigned link;
		bool usable;         /* the link has carrier */
		struct addr gateway; /* AFI_NONE if it has none */
	} hops[ROUTE_HOPS_MAX];
};

void route_parse(const struct nlmsghdr *message, struct host_route *route);
/* Whether it has a usable next hop on that link; with 0, on any. */
bool route_is_usable(const struct host_route *route, unsigned link);

/*
 * Offers each unicast route of every table, until each() returns false. With a `link`, the kernel
 * leaves out the routes that avoid it. False if the list is incomplete for another reason.
 */
bool routing_list(enum afi afi, unsigned link,
                  bool (*each)(void *ctx, const struct host_route *route), void *ctx);

enum routing_news {
	ROUTING_ADDED,
	ROUTING_REMOVED,
	ROUTING_RULE_REMOVED, /* no route comes with this one, or the next */
	ROUTING_OVERRUN,      /* news was lost; told at most once in 30 s */
};

struct routing_handler {
	/* Returns whether it is urgent. `author` is the netlink port that asked for the change. */
	bool (*heard)(void *ctx, enum routing_news news, const struct host_route *route,
	              uint32_t author);
	/* Soon after urgent news or a default route's, and within 2 s of any other. */
	void (*changed)(void *ctx);
};

/* NULL if netlink is closed. IPv4 routes that go with their link or address go unannounced. */
struct routing_watch *routing_watch_new(struct loop *loop, const struct routing_handler *handler,
                                        void *ctx);
/* Safe on NULL. */
void routing_watch_free(struct routing_watch *watch);
