/*
 * The builtin router's outbound.c and inbound.c, without a kernel. It uses the real choice of
 * locators, checks of the site, and queue. A packet crosses the tunnel in no time.
 */
#include "router/scope.h"
#include "tests/unit/support/world/oracle.h"
#include "tests/unit/support/world/trace.h"
#include "tests/unit/support/world/wiring.h"

/* All that a packet holds besides its addresses. */
struct payload {
	struct flow *flow;
	usec sent;
};

struct decision {
	struct node *router;
	uint32_t iid;
	struct verdict verdict;
};

static struct payload payload_of(const struct packet *packet)
{
	struct payload payload;

	memcpy(&payload, packet->data, sizeof(payload));
	return payload;
}

static void drop(const struct node *router, const struct packet *packet, const char *fate)
{
	struct payload payload = payload_of(packet);

	if (payload.flow)
		oracle_lost(payload.flow, payload.sent, router, fate);
}

/* scope_accepts(), except that a host which is away is neither here nor forged. */
static bool accepts(struct node *etr, const struct addr *outer_source, uint32_t iid,
                    const struct packet *packet)
{
	struct prefix source = prefix_host(iid, &packet->ip.source);
	struct prefix destination = prefix_host(iid, &packet->ip.destination);
	struct ip_header inner = packet->ip;

	trace_enter(etr);
	if (!itr_builtin_ops.delivers(etr->itr, &destination)) {
		itr_builtin_ops.misdelivered(etr->itr, outer_source, &source, &destination);
		drop(etr, packet, "dropped as foreign");
		return false;
	}
	if (itr_builtin_ops.is_away(etr->itr, &source))
		inner.source = *outer_source;
	if (scope_accepts(&etr->site, outer_source, iid, &inner))
		return true;
	itr_builtin_ops.misdelivered(etr->itr, outer_source, &source, &destination);
	drop(etr, packet, "dropped as forged");
	return false;
}

static void decapsulate(struct node *etr, const struct route *route, uint32_t iid,
                        const struct packet *packet)
{
	struct payload payload = payload_of(packet);

	if (payload.flow)
		oracle_tunnelled(payload.flow, etr, iid);
	if (!etr->itr)
		drop(etr, packet, "sent to a router that is down");
	else if (!accepts(etr, &route->itr->addrs[route->itr_uplink], iid, packet))
		return;
	else if (!etr->lan_up)
		drop(etr, packet, "sent to a router without its LAN");
	else if (payload.flow && payload.flow->to->site != site_of(etr->id))
		drop(etr, packet, "put on the LAN that the host has left");
	else if (payload.flow)
		oracle_delivered(payload.flow, payload.sent, route);
}

static void cross(struct node *itr, const struct choice *choice, uint32_t iid,
                  const struct packet *packet)
{
	struct world *world = itr->world;
	struct route route = {itr, .itr_uplink = !addr_equal(choice->source, &itr->addrs[0])};
	struct node *etr = world_node_at(world, choice->locator, &route.etr_uplink);

	route.etr = etr;
	if (itr->cut_off || itr->links[route.itr_uplink] != SIM_LINK_UP)
		drop(itr, packet, "sent from a dead uplink");
	else if (!etr || !is_router(etr->id))
		drop(itr, packet, "sent to a locator that no router has");
	else if (etr->cut_off || etr->links[route.etr_uplink] != SIM_LINK_UP)
		drop(etr, packet, "sent to a dead uplink");
	else if (world->apart[place_of(itr->id)] & 1U << place_of(etr->id))
		drop(etr, packet, "sent into a partition");
	else
		decapsulate(etr, &route, iid, packet);
}

static void carry_out(void *ctx, struct packet *packet)
{
	const struct decision *decision = ctx;
	const struct locset *set = decision->verdict.locators;
	struct node *router = decision->router;
	const struct flow *flow = payload_of(packet).flow;
	size_t index = flow ? (size_t)(flow - router->world->flows) : 0;
	uint32_t hash = (uint32_t)prng_next(&(struct prng){router->world->plan->seed + index});
	struct choice choice;

	if (flow)
		router->queued[index] = 0;
	if (!set)
		drop(router, packet, "met a negative entry");
	else if (!choose_locator(&router->chooser, set->at, set->count, hash, &choice))
		drop(router, packet, "found no usable locator");
	else
		cross(router, &choice, decision->iid, packet);
}

static bool decide(struct node *router, const struct prefix *destination, const struct addr *source,
                   struct decision *decision)
{
	struct verdict *verdict = &decision->verdict;

	*decision = (struct decision){router, destination->iid};
	trace_enter(router);
	return itr_builtin_ops.resolve(router->itr, destination, source, verdict) &&
	       (verdict->locators || verdict->action != ACTION_SEND_MAP_REQUEST);
}

static void release(struct decision *decision, const struct prefix *destination)
{
	struct queue *queue = &decision->router->queue;
	struct queue_line *line = queue->packets ? queue_find(queue, destination) : NULL;

	if (line)
		queue_release(queue, line, carry_out, decision);
}

void dataplane_mapping_arrived(void *ctx, const struct prefix *eid)
{
	struct node *router = ctx;
	struct tree_walk walk;

	TREE_EACH (struct queue_line, line, &router->queue.lines, eid, walk) {
		struct addr source = line->source;
		struct decision decision;

		if (decide(router, &walk.at, &source, &decision))
			release(&decision, &walk.at);
	}
	trace_enter(router);
}

static void expired(void *ctx, const struct queue_line *line)
{
	struct node *router = ctx;

	EACH_FLOW (flow, router->world) {
		usec *sent = &router->queued[flow - router->world->flows];

		if (*sent && prefix_equal(&flow->to->eid, &line->destination)) {
			oracle_lost(flow, *sent, router, "waited in vain for a mapping");
			*sent = 0;
		}
	}
}

void dataplane_send(struct node *router, struct flow *flow, const struct addr *source,
                    const struct addr *destination)
{
	struct payload payload = {flow, world_now(router->world)};
	struct packet packet = {.ip = {*source, *destination, .len = sizeof(payload)},
	                        .data = (uint8_t *)&payload};
	struct prefix eid = prefix_host(0, destination);
	struct decision decision;

	if (!scope_instance_of(&router->site, source, &eid.iid) ||
	    (tree_match(router->site.eids, &eid) && !itr_builtin_ops.is_away(router->itr, &eid))) {
		drop(router, &packet, "forwarded natively");
	} else if (decide(router, &eid, source, &decision)) {
		release(&decision, &eid);
		carry_out(&decision, &packet);
	} else if (!queue_add(&router->queue, &eid, &packet)) {
		drop(router, &packet, "found the queue full");
	} else if (flow) {
		router->queued[flow - router->world->flows] = payload.sent;
	}
}

void dataplane_open(struct node *router)
{
	router->chooser =
	        (struct chooser){.state = itr_builtin_ops.locator_state, .ctx = router->itr};
	queue_init(&router->queue, &router->world->sim->clock, expired, router);
}

void dataplane_configure(struct node *router)
{
	const struct itr_conf *conf = router->conf;
	const struct builtin_conf *builtin = &conf->builtin;
	struct addr present[UPLINKS_MAX];
	size_t count = 0;

	router->site = (struct builtin_site){.conf = builtin,
	                                     .eids = &conf->site,
	                                     .rlocs = conf->rlocs.at,
	                                     .rloc_count = conf->rlocs.count};
	router->queue.limits = (struct queue_limits){builtin->queue_packets,
	                                             (size_t)builtin->queue_total_kib * 1024,
	                                             builtin->queue_ms * MSEC};
	for (unsigned i = 0; i < router->uplinks; i++)
		if (itr_builtin_ops.locator_works(router->itr, &router->addrs[i]))
			present[count++] = router->addrs[i];
	choose_sources(&router->chooser, conf->rlocs.at, conf->rlocs.count, present, count);
}

void dataplane_close(struct node *router)
{
	queue_clear(&router->queue);
	memset(router->queued, 0, sizeof(router->queued));
}
