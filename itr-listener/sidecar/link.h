/* Sends a packet to one neighbour on an Ethernet link, whatever the routes say. */
#pragma once

#include "base/net/host_view.h"
#include "base/net/netlink.h"

#define DISCARD_PORT 9

struct neighbour {
	struct addr addr;
	unsigned link; /* 0 unless it lies on one of our Ethernet links */
	bool resolved;
	uint8_t mac[MAC_SIZE];
};

/* Fills the rest of it from `addr`, which if link-local is taken to be on `local_link`. If the
 * kernel has no link-layer address for it, it starts asking. */
void neighbour_find(struct netlink *netlink, struct neighbour *neighbour, unsigned local_link);
/* A socket for the next function, or -1 without CAP_NET_RAW. It receives nothing. */
int neighbour_socket(void);
/* An empty UDP datagram. False with errno set. */
bool neighbour_send(int fd, const struct neighbour *neighbour, const struct addr *source,
                    const struct endpoint *destination, uint8_t ttl);
