/* Carries packets between the routers' real forwarding, in no time, and tells the oracle their
 * fate. */
#include "tests/unit/support/world/oracle.h"
#include "tests/unit/support/world/trace.h"

/* All that a packet holds besides its addresses. */
struct payload {
	struct flow *flow;
	usec sent;
	bool forged;
	struct route route; /* once it is in the tunnel */
};

_Static_assert(sizeof(struct payload) <= LAN_PAYLOAD_SIZE, "it fits in a packet");

static struct payload payload_of(const struct lan_packet *packet)
{
	struct payload payload;

	memcpy(&payload, packet->payload, sizeof(payload));
	return payload;
}

static void drop(const struct node *router, const struct lan_packet *packet, const char *fate)
{
	struct payload payload = payload_of(packet);

	if (payload.flow)
		oracle_lost(payload.flow, payload.sent, router, fate);
}

static void leave_queue(struct node *router, const struct lan_packet *packet)
{
	const struct flow *flow = payload_of(packet).flow;

	if (flow)
		router->queued[flow - router->world->flows] = 0;
}

static void on_delivered(void *ctx, const struct lan_packet *packet)
{
	struct node *etr = ctx;
	struct payload payload = payload_of(packet);

	if (payload.flow)
		etr->unchecked[payload.flow - etr->world->flows] = 0;
	if (payload.forged)
		oracle_forgery_let_in(etr, &packet->source, &packet->destination);
	else if (!etr->lan_up)
		drop(etr, packet, "sent to a router without its LAN");
	else if (payload.flow && payload.flow->to->site != site_of(etr->id))
		drop(etr, packet, "put on the LAN that the host has left");
	else if (payload.flow)
		oracle_delivered(payload.flow, payload.sent, &payload.route);
}

static void decapsulate_without_daemon(struct node *etr, const struct addr *sender, uint32_t iid,
                                       const struct lan_packet *packet)
{
	struct ip_header ip = {packet->source, packet->destination};

	if (etr->kernel && sim_kernel_decapsulate(etr->kernel, sender, iid, &ip))
		on_delivered(etr, packet);
	else
		drop(etr, packet, "sent to a router that is down");
}

static void decapsulate(struct node *etr, const struct addr *sender, uint32_t iid,
                        const struct lan_packet *packet)
{
	struct payload payload = payload_of(packet);

	if (payload.flow)
		oracle_tunnelled(payload.flow, etr, iid);
	if (!etr->plane) {
		decapsulate_without_daemon(etr, sender, iid, packet);
		return;
	}
	const struct forwarder *forwarder = etr->plane->forwarder;
	struct router_counters was = forwarder->counters;
	size_t waiting = forwarder->inbound.check.queue.packets;

	trace_enter(etr);
	sim_router_receive(etr->plane, sender, iid, packet);
	if (forwarder->counters.dropped.foreign != was.dropped.foreign)
		drop(etr, packet, "dropped as foreign");
	else if (forwarder->inbound.check.queue.packets > waiting && payload.flow)
		etr->unchecked[payload.flow - etr->world->flows] = payload.sent;
	else if (forwarder->counters.packets_decapsulated == was.packets_decapsulated &&
	         (forwarder->counters.dropped.stranger != was.dropped.stranger ||
	          forwarder->counters.dropped.unverified != was.dropped.unverified))
		drop(etr, packet, "dropped by check-source");
}

void dataplane_settle(struct node *router)
{
	if (!router->plane || !has_option(router->world->plan, router->id, CHECK_SOURCE))
		return;
	EACH_FLOW (flow, router->world) {
		usec *sent = &router->unchecked[flow - router->world->flows];

		if (*sent &&
		    !queue_find(&router->plane->forwarder->inbound.check.queue, &flow->from->eid)) {
			oracle_lost(flow, *sent, router, "waited in vain for check-source");
			*sent = 0;
		}
	}
}

static struct lan_packet packet_of(const struct addr *source, const struct addr *destination,
                                   struct payload payload)
{
	struct lan_packet packet = {*source, *destination};

	memcpy(packet.payload, &payload, sizeof(payload));
	return packet;
}

void dataplane_forge(struct node *router, const struct addr *sender, const struct host *source,
                     const struct host *destination)
{
	struct lan_packet packet = packet_of(&source->eid.addr, &destination->eid.addr,
	                                     (struct payload){.forged = true});

	decapsulate(router, sender, destination->eid.iid, &packet);
}

static void on_tunnelled(void *ctx, const struct addr *source, const struct addr *locator,
                         uint32_t iid, struct lan_packet *packet)
{
	struct node *itr = ctx;
	struct world *world = itr->world;
	struct payload payload = payload_of(packet);
	struct route route = {itr, .itr_uplink = !addr_equal(source, &itr->addrs[0])};
	struct node *etr = world_node_at(world, locator, &route.etr_uplink);

	route.etr = etr;
	payload.route = route;
	memcpy(packet->payload, &payload, sizeof(payload));
	leave_queue(itr, packet);
	if (itr->cut_off || itr->links[route.itr_uplink] != SIM_LINK_UP)
		drop(itr, packet, "sent from a dead uplink");
	else if (!etr || !is_router(etr->id))
		drop(itr, packet, "sent to a locator that no router has");
	else if (etr->cut_off || etr->links[route.etr_uplink] != SIM_LINK_UP)
		drop(etr, packet, "sent to a dead uplink");
	else if (world->apart[place_of(itr->id)] & 1U << place_of(etr->id))
		drop(etr, packet, "sent into a partition");
	else
		decapsulate(etr, source, iid, packet);
	trace_enter(itr);
}

static void on_native(void *ctx, const struct lan_packet *packet)
{
	struct flow *flow = payload_of(packet).flow;

	leave_queue(ctx, packet);
	if (flow)
		oracle_went_natively(flow, ctx);
}

static void on_refused(void *ctx, const struct lan_packet *packet)
{
	leave_queue(ctx, packet);
	drop(ctx, packet, "was unreachable");
}

static void on_expired(void *ctx, const struct prefix *host)
{
	struct node *router = ctx;

	EACH_FLOW (flow, router->world) {
		usec *sent = &router->queued[flow - router->world->flows];

		if (*sent && prefix_equal(&flow->to->eid, host)) {
			oracle_lost(flow, *sent, router, "waited in vain for a mapping");
			*sent = 0;
		}
	}
}

static void send_without_daemon(struct node *router, struct lan_packet *packet)
{
	struct ip_header ip = {packet->source, packet->destination};
	uint32_t iid;
	const struct kernel_locator *to =
	        sim_kernel_encapsulate(router->kernel, &ip, lan_packet_flow(packet), &iid);

	if (!to) {
		drop(router, packet, "was not in the kernel while the daemon restarted");
		return;
	}
	struct addr source = addr_make(to->source.afi, to->source.words),
	            locator = addr_make(to->addr.afi, to->addr.words);

	on_tunnelled(router, &source, &locator, iid, packet);
}

void dataplane_send(struct node *router, struct flow *flow, const struct addr *source,
                    const struct addr *destination)
{
	usec now = world_now(router->world);
	struct lan_packet packet = packet_of(source, destination, (struct payload){flow, now});

	if (!router->plane) {
		send_without_daemon(router, &packet);
		return;
	}
	const struct router_counters *counters = &router->plane->forwarder->counters;
	uint64_t queued = counters->packets_queued, full = counters->dropped.queue_full;

	trace_enter(router);
	sim_router_send(router->plane, &packet);
	if (counters->dropped.queue_full != full)
		drop(router, &packet, "found the queue full");
	else if (counters->packets_queued != queued && flow)
		router->queued[flow - router->world->flows] = now;
}

void dataplane_tunnel(struct node *sidecar, struct flow *flow, const struct addr *locator)
{
	struct lan_packet packet = packet_of(&flow->from->eid.addr, &flow->to->eid.addr,
	                                     (struct payload){flow, world_now(sidecar->world)});

	on_tunnelled(sidecar, sidecar->addrs, locator, 0, &packet);
}

void dataplane_open(struct node *router)
{
	static const struct sim_ways ways = {on_tunnelled, on_delivered, on_native, on_refused,
	                                     on_expired};

	if (router->queueless)
		return;
	if (has_option(router->world->plan, router->id, KERNEL))
		router->kernel = sim_kernel_new(&router->world->sim->clock);
	router->plane = sim_router_new(router->itr->xtr, router->kernel, &ways, router);
}

void dataplane_adopt(struct node *router, struct sim_kernel *old)
{
	sim_kernel_hand_over(old, &router->plane->entries);
	sim_kernel_free(old);
	entries_review(&router->plane->entries, NULL);
}

void dataplane_configure(struct node *router)
{
	if (!router->plane)
		return;
	router->plane->lan = router->lan_up ? LINK_UP : LINK_DOWN;
	sim_router_configure(router->plane, &((const struct itr_conf *)router->conf)->site);
}

void dataplane_close(struct node *router)
{
	if (router->plane)
		sim_router_free(router->plane);
	router->plane = NULL;
	memset(router->queued, 0, sizeof(router->queued));
	memset(router->unchecked, 0, sizeof(router->unchecked));
}
