/* The TUN device with its routes and rules, which it puts back when somebody removes them. */
#pragma once

#include "router/host/routes.h"

/* Zeroed but for the first four at first. */
struct device {
	struct loop *loop;
	struct netlink *netlink;
	void (*packet)(void *ctx, struct packet *packet); /* as a tun_handler's */
	void *ctx;
	const struct router_conf *site; /* NULL until it is configured */
	struct tun *tun;                /* NULL while it is lost */
	struct routes routes;
	struct timer revive;
};

/* Traffic goes on meanwhile. On failure the old site stays in force. */
bool device_configure(struct device *device, const struct router_conf *site, struct error *error);
/* After a change of the host. Returns how many routes and rules somebody had removed. */
size_t device_mend(struct device *device);
/* With `keep`, the routes and rules stay for the next start. */
void device_close(struct device *device, bool keep);
