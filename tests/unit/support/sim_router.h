/*
 * What router/builtin.c is on Linux: the real forwarding and the real kernel entries, as the data
 * plane of a control plane, on a simulated host. Packets are real ones, with a few bytes of
 * payload.
 */
#pragma once

#include "router/kernel/entries.h"
#include "router/kernel/places.h"
#include "tests/unit/support/sim_kernel.h"

#define LAN_PAYLOAD_SIZE 48

struct lan_packet {
	struct addr source, destination;
	uint8_t payload[LAN_PAYLOAD_SIZE];
};

/* Where a packet has gone. `ctx` is the router's. */
struct sim_ways {
	void (*tunnelled)(void *ctx, const struct addr *source, const struct addr *locator,
	                  uint32_t iid, struct lan_packet *packet);
	void (*delivered)(void *ctx, const struct lan_packet *packet); /* out of the tunnel */
	void (*native)(void *ctx, const struct lan_packet *packet);
	void (*refused)(void *ctx, const struct lan_packet *packet); /* with an ICMP error */
	/* The packets for that host have waited for its mapping in vain. May be NULL. */
	void (*expired)(void *ctx, const struct prefix *host);
};

struct sim_router {
	struct control_plane *xtr;
	struct forwarder *forwarder;
	const struct sim_ways *ways;
	void *ctx;
	enum link_state lan; /* the test may set it, and then calls control_plane_links_changed() */

	bool has_route; /* the host has more than a default route to every destination */

	struct sim_kernel *kernel; /* NULL where the daemon forwards all */
	struct entries entries;
	struct places places;
	struct timer tick;

	struct host_view view; /* it has each of `rlocs`, on a link that is up */
	struct interface link;
	struct interface_address addresses[LOCATORS_MAX];
	void (*count_expired)(void *ctx, struct queue_line *line);
};

/* Before the control plane's first configuration. `kernel` is the caller's, and may be NULL. */
struct sim_router *sim_router_new(struct control_plane *xtr, struct sim_kernel *kernel,
                                  const struct sim_ways *ways, void *ctx);
/* The kernel's tables stay as they are. */
void sim_router_free(struct sim_router *router);
/* Before each configuration of the control plane. */
void sim_router_configure(struct sim_router *router, const struct router_conf *site);
/* From the LAN, by way of the kernel. True if the kernel forwarded it by itself. */
bool sim_router_send(struct sim_router *router, struct lan_packet *packet);
/* The same, straight to the daemon. */
void sim_router_send_by_daemon(struct sim_router *router, const struct lan_packet *packet);
/* From the tunnel, by way of the kernel. */
void sim_router_receive(struct sim_router *router, const struct addr *sender, uint32_t iid,
                        const struct lan_packet *packet);
/* The hash by which both the kernel and the daemon choose its locator. */
uint32_t lan_packet_flow(const struct lan_packet *packet);
