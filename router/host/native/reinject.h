/*
 * Makes a packet arrive a second time on the link that it came from, so that the firewall judges it
 * as if we were not there. It is written to a second TUN device, whose filter redirects it.
 */
#pragma once

#include "router/host/tun.h"

/* A zeroed one is closed. */
struct reinject {
	struct tun *tun;
	unsigned link; /* where the filter leads */
};

/* Logs a failure, after which reinject_send() returns false. */
void reinject_open(struct reinject *reinject, struct loop *loop, struct netlink *netlink);
void reinject_close(struct reinject *reinject);
/* False if the packet was not sent. */
bool reinject_send(struct reinject *reinject, struct netlink *netlink, unsigned link,
                   struct packet *packet);
