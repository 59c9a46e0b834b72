/*
 * Makes a packet arrive a second time on the link that it came from, so that the firewall judges it
 * as if we were not there. It is written to a second TUN device, whose filter redirects it.
 */
#pragma once

#include "router/host/tun.h"

/* A zeroed one is closed. */
struct replay {
	struct tun *tun;
	unsigned link; /* where the filter leads */
};

/* Logs a failure, after which replay_send() returns false. */
void replay_open(struct replay *replay, struct loop *loop, struct netlink *netlink);
void replay_close(struct replay *replay);
/* False if the packet was not sent. */
bool replay_send(struct replay *replay, struct netlink *netlink, unsigned link,
                 struct packet *packet);
