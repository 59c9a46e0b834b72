/* What a trigger sender asks of the host's routes. It never waits for an answer. */
#pragma once

#include "base/addr.h"

struct trigger_route {
	unsigned index; /* of the link; 0 if no route, or only a default one, leads there */
	bool own;       /* the address is this host's, on that link */
};

/* The socket for the questions below, or -1. With -1 they find nothing. */
int trigger_route_open(void);
struct trigger_route trigger_route_to(int fd, const struct addr *to);
/* Whether the link has a default route of either family, even one that is only a reserve. */
bool trigger_route_is_way_out(int fd, unsigned index);
