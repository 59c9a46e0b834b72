/* A short-lived copy of the path MTU to each address, which saves system calls. */
#pragma once

#include "base/net/egress.h"

struct path {
	struct addr to;
	bool refuses_whole; /* takes no UDP_SEGMENT */
	uint32_t mtu;       /* 0 if unknown */
	usec until;
};

/* Zeroed but for `clock` and `egress` at first. Each entry lasts a second, or until another
 * displaces it. */
struct paths {
	struct clock *clock;
	struct egress *egress;
	struct path at[4096];
};

/* Never NULL; `until` is 0 if nothing is known. */
const struct path *path_known(const struct paths *paths, const struct addr *to);
/* Asks the kernel. `from` may be NULL. */
struct path *path_learn(struct paths *paths, const struct addr *from, const struct addr *to);
