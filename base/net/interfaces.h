/* This host's interfaces and addresses, as netlink tells of them. */
#pragma once

#include <net/if.h>

#include "base/daemon/loop.h"
#include "base/net/net.h"

#define MAC_SIZE 6

/* Calls back once for each burst of changes to links or addresses. NULL if netlink is closed. */
struct interfaces *interfaces_watch(struct loop *loop, void (*changed)(void *ctx), void *ctx);
void interfaces_free(struct interfaces *interfaces);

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

/* The addresses on interfaces that are up. Returns how many it stored. */
size_t interfaces_addresses(struct addr *addrs, size_t max);
/*
 * The global addresses of one interface, with carrier or without, in the kernel's order; but none
 * that is tentative, temporary or deprecated. Returns how many it stored: 0 for an unknown name.
 */
size_t interfaces_global_addresses(const char *name, struct addr *addrs, size_t max);
/* As net->link(). An address on lo or a dummy is up while a usable route leads anywhere. */
enum link_state interfaces_link_state(const struct addr *local);
/* The source address that the kernel would choose; AFI_NONE without a route. */
struct addr interfaces_source_for(const struct addr *destination);
