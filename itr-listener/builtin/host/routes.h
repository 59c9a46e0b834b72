/* Puts a plan into the kernel, and takes it out again. */
#pragma once

#include "itr-listener/builtin/host/plan.h"
#include "itr-listener/builtin/host/tun.h"

#define ROUTES_PROTOCOL 241 /* marks our routes and rules */

/* A zeroed one has nothing installed. */
struct routes {
	struct plan plan;
	uint32_t table, priority;
	/* Instance n has table + 2n + bank. A new plan is built in the other bank. */
	unsigned bank;
	unsigned device_index;
	char device[IF_NAMESIZE];
};

/* Removes all that bears our mark. Only for the holder of the data port. */
void routes_flush(struct netlink *netlink);
/* Each packet meets the old routes or the new. After a failure the old ones stay. */
bool routes_replace(struct routes *routes, struct netlink *netlink, const struct builtin_site *site,
                    const struct tun *tun, struct error *error);
/* Puts back the routes that the kernel dropped when the device went down. */
void routes_restore(const struct routes *routes, struct netlink *netlink);
void routes_remove(struct routes *routes, struct netlink *netlink);
