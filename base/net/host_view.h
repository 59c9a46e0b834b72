/* This host's interfaces and addresses, read from netlink. */
#pragma once

#include <net/if.h>

#include "base/addr.h"

#define MAC_SIZE 6

struct interface {
	unsigned index;
	uint32_t mtu;
	char name[IF_NAMESIZE];
	uint8_t mac[MAC_SIZE];
	bool up;        /* as the operator set it */
	bool running;   /* up, and with carrier */
	bool cableless; /* lo or a dummy: it only holds addresses */
	bool ethernet;  /* its hosts find each other by ARP and neighbour discovery */
};

struct interface_address {
	struct addr addr;
	struct prefix subnet; /* on a point-to-point link, the peer's */
	const struct interface *interface;
	bool global;    /* by its scope */
	bool tentative; /* not yet known to be unique, or known not to be */
	bool fleeting;  /* IPv6: temporary or deprecated */
};

/* All of them at one moment. A zeroed view is empty. */
struct host_view {
	struct interface *interfaces;
	struct interface_address *addresses;
	size_t interface_count, address_count;
};

/* Replaces what the view held. After a failure it holds the same as before. */
bool host_view_read(struct host_view *view);
void host_view_release(struct host_view *view);
/* NULL if there is none. */
const struct interface *host_view_interface(const struct host_view *view, unsigned index);
/* Where several interfaces have the address, that of one that is running. NULL if none has. */
const struct interface_address *host_view_address(const struct host_view *view,
                                                  const struct addr *addr);
