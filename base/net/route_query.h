/*
 * The one way to ask the kernel where a packet would go. Nothing else is in route_query.c, so a
 * unit test fakes the host's routes by defining route_query() itself.
 */
#pragma once

#include "base/net/routing.h"

struct route_question {
	const struct addr *to;
	const struct addr *from; /* NULL lets the kernel choose */
	unsigned out_link;       /* if not 0, the packet must leave by this link */
	unsigned in_link;        /* if not 0, it is forwarded from this link; else it is our own */
	/* Asks for the route as its table has it: with all next hops, but no `source`. */
	bool all_hops;
};

/* False if the packet has no route; `route` is then zeroed. Only for a program's main thread. */
bool route_query(const struct route_question *question, struct host_route *route);
