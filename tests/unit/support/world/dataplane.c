/* Carries packets between the routers' real forwarding, in no time, and tells the oracle their
 * fate. */
#include "tests/unit/support/world/oracle.h"
#include "tests/unit/support/world/trace.h"

/* All that a packet holds besides its addresses. */
struct payload {
	struct flow *flow;
	usec sent;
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
	const struct node *etr = ctx;
	struct payload payload = payload_of(packet);

	if (!etr->lan_up)
		drop(etr, packet, "sent to a router without its LAN");
	else if (payload.flow && payload.flow->to->site != site_of(etr->id))
		drop(etr, packet, "put on the LAN that the host has left");
	else if (payload.flow)
		oracle_delivered(payload.flow, payload.sent, &payload.route);
}

static void decapsulate(struct node *etr, const struct addr *sender, uint32_t iid,
                        const struct lan_packet *packet)
{
	struct flow *flow = payload_of(packet).flow;

	if (flow)
		oracle_tunnelled(flow, etr, iid);
	if (!etr->itr) {
		drop(etr, packet, "sent to a router that is down");
		return;
	}
	const struct router_counters *counters = &etr->plane->forwarder->counters;
	uint64_t foreign = counters->dropped.foreign;

	trace_enter(etr);
	sim_router_receive(etr->plane, sender, iid, packet);
	if (counters->dropped.foreign != foreign)
		drop(etr, packet, "dropped as foreign");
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
	leave_queue(ctx, packet);
	drop(ctx, packet, "forwarded natively");
}

static void on_refused(void *ctx, const struct lan_packet *packet)
{
	leave_queue(ctx, packet);
	drop(ctx, packet, "found no usable locator");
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

void dataplane_send(struct node *router, struct flow *flow, const struct addr *source,
                    const struct addr *destination)
{
	const struct router_counters *counters = &router->plane->forwarder->counters;
	uint64_t queued = counters->packets_queued, full = counters->dropped.queue_full;
	struct payload payload = {flow, world_now(router->world)};
	struct lan_packet packet = {*source, *destination};

	memcpy(packet.payload, &payload, sizeof(payload));
	trace_enter(router);
	sim_router_send(router->plane, &packet);
	if (counters->dropped.queue_full != full)
		drop(router, &packet, "found the queue full");
	else if (counters->packets_queued != queued && flow)
		router->queued[flow - router->world->flows] = payload.sent;
}

void dataplane_open(struct node *router)
{
	static const struct sim_ways ways = {on_tunnelled, on_delivered, on_native, on_refused,
	                                     on_expired};

	router->plane = sim_router_new(router->itr->xtr, NULL, &ways, router);
}

void dataplane_configure(struct node *router)
{
	router->plane->lan = router->lan_up ? LINK_UP : LINK_DOWN;
	sim_router_configure(router->plane, &((const struct itr_conf *)router->conf)->site);
}

void dataplane_close(struct node *router)
{
	sim_router_free(router->plane);
	router->plane = NULL;
	memset(router->queued, 0, sizeof(router->queued));
}
