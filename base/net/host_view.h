/* This host's links and addresses. A program has one copy of them, which follows the kernel's. */
#pragma once

#include <net/if.h>

#include "base/addr.h"
#include "base/daemon/loop.h"

#define MAC_SIZE 6

struct interface {
	unsigned index;
	uint32_t mtu;
	char name[IF_NAMESIZE];
	uint8_t mac[MAC_SIZE];
	bool up;        /* as the operator set it */
	bool running;   /* up, and with carrier */
	bool multicast; /* a group can be joined on it */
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

/*
 * The copy, which costs nothing to get. It is empty until the first watch or refresh. Its address
 * stays the same, but a pointer to an interface or an address lasts only until the next refresh.
 */
const struct host_view *host_view(void);
/* Reads them now, for a caller that cannot wait for the news. After a failure the copy stays. */
bool host_view_refresh(void);
/*
 * Keeps the copy current, and calls back once for each burst of changes. All watches that exist at
 * one time belong to the same loop. NULL with errno set if netlink cannot be opened.
 */
struct host_watch *host_watch_new(struct loop *loop, void (*changed)(void *ctx), void *ctx);
/* Safe on NULL, and within any watch's callback. */
void host_watch_free(struct host_watch *watch);

/* NULL if there is none. */
const struct interface *host_view_interface(const struct host_view *view, unsigned index);
/* Where several interfaces have the address, that of one that is running. NULL if none has. */
const struct interface_address *host_view_address(const struct host_view *view,
                                                  const struct addr *addr);
