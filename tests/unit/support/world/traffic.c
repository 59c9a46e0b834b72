/* Hosts, their flows, and the LANs. */
#include "tests/unit/support/world/oracle.h"
#include "tests/unit/support/world/queueless.h"
#include "tests/unit/support/world/reach.h"
#include "tests/unit/support/world/resolver.h"
#include "tests/unit/support/world/wiring.h"

#define SCAN_STEP 3 /* prefixes at each sample */
/* The most between two look-ups of one name beside a sidecar. */
#define LOOK_UP_GAP_MS 40000

static bool has_move(const struct plan *plan, enum event_kind kind, unsigned site)
{
	PLAN_EACH_EVENT (event, plan)
		if (event->kind == kind && site_of(event->node) == site)
			return true;
	return false;
}

static void add_hosts(struct world *world, unsigned site)
{
	const struct plan *plan = world->plan;
	const bool wanted[HOST_KINDS] = {
	        [HOST_PLAIN] = true,
	        [HOST_ROVER] = has_move(plan, HOST_MOVE, site),
	        [HOST_ANNEX] = has_move(plan, PREFIX_MOVE, site),
	        [HOST_IPV6] = plan->sites[site] & IPV6_HOST,
	        [HOST_TENANT] = plan->sites[site] & TENANT,
	};

	for (enum host_kind kind = 0; kind < HOST_KINDS; kind++)
		if (wanted[kind])
			world->hosts[world->host_count++] = (struct host){
			        kind, config_host(plan, site, kind), site, site, 1U << site};
}

/* The host takes the address for a neighbour's, and only the router's proxy ARP could answer. */
static bool stays_on_lan(const struct node *gateway, const struct host *to)
{
	return to->kind == HOST_ROVER && to->home == site_of(gateway->id) &&
	       !(gateway->itr && moves_has_left(gateway->itr->xtr->moves, &to->eid));
}

static void send_queueless(struct flow *flow, struct node *sidecar)
{
	const char *fate;
	const struct addr *locator =
	        queueless_route(sidecar->queueless, &flow->to->eid.addr, &fate);

	if (locator)
		dataplane_tunnel(sidecar, flow, locator);
	else
		oracle_lost(flow, world_now(sidecar->world), sidecar, fate);
}

static void send_packet(struct world *world, struct flow *flow, struct node *gateway)
{
	oracle_sent(world, flow);
	if (!gateway)
		return;
	if (gateway->queueless)
		send_queueless(flow, gateway);
	else if (stays_on_lan(gateway, flow->to))
		oracle_lost(flow, world_now(world), gateway,
		            "left on the LAN that the host has left");
	else
		dataplane_send(gateway, flow, &flow->from->eid.addr, &flow->to->eid.addr);
}

/* With nowhere better to go, hosts still send to a router that has no uplink. */
static struct node *gateway_of(struct world *world, unsigned site)
{
	struct node *gateway = reach_gateway(world, site);

	EACH_ROUTER (router, world, site)
		if (!gateway && (router->running || router->queueless) && router->lan_up)
			gateway = router;
	return gateway;
}

/* Hosts of one LAN need no router. */
static bool is_active(const struct flow *flow)
{
	return !flow->paused && flow->from->site != flow->to->site;
}

static void on_answered(struct world *world, struct flow *flow, usec recursed_at)
{
	if (!is_active(flow))
		return;
	flow->resolved = true;
	world->outcome.first_packets++;
	world->outcome.first_owed += oracle_flow_begins(world, flow, recursed_at);
	send_packet(world, flow, gateway_of(world, flow->from->site));
	oracle_first_packet_left(world, flow);
}

static usec next_look_up(struct world *world)
{
	return world_now(world) + prng_below(&world->dns_prng, LOOK_UP_GAP_MS) * MSEC;
}

static void send_natively(struct flow *flow, struct node *gateway)
{
	if (!gateway || !gateway->plane)
		return;
	dataplane_send(gateway, flow, &flow->from->eid.addr, &flow->to->eid.addr);
	oracle_native_packet_left(flow, gateway);
}

static void step(struct world *world, struct flow *flow, struct node *gateway)
{
	struct resolver *resolver = world->resolvers[flow->from->site];

	if (flow_is_native(flow)) {
		send_natively(flow, gateway);
	} else if (!is_active(flow)) {
		flow->resolved = false;
	} else if (world->plan->sites[flow->from->site] & SIDECAR) {
		if (world_now(world) < flow->next_look_up)
			return;
		flow->next_look_up = next_look_up(world);
		resolver_look_up(resolver, flow);
	} else if (resolver && !flow->resolved && flow->from->kind != HOST_TENANT) {
		resolver_look_up(resolver, flow);
	} else {
		if (!flow->resolved)
			oracle_flow_begins(world, flow, world_now(world));
		flow->resolved = true;
		send_packet(world, flow, gateway);
	}
}

static void scan(struct world *world, unsigned site, struct node *const *gateways)
{
	for (unsigned i = 0; i < SCAN_STEP; i++) {
		struct prefix target = config_churn_host(site, world->scanned++ % CHURN_PREFIXES);

		EACH_HOST (host, world)
			if (host->kind == HOST_PLAIN && host->site != site &&
			    gateways[host->site] && !gateways[host->site]->queueless)
				dataplane_send(gateways[host->site], NULL, &host->eid.addr,
				               &target.addr);
	}
}

/* From the locator of a site where the claimed source never is. */
static void forge(struct world *world, struct node *victim)
{
	unsigned site = site_of(victim->id), strangers = (1U << world->plan->site_count) - 1;

	PLAN_EACH_EVENT (event, world->plan)
		if (event_is_move(event))
			strangers &= ~(1U << site_of(event->other));
	EACH_FLOW (flow, world) {
		unsigned others = strangers & ~(1U << flow->from->home | 1U << site);

		if (flow->to->site == site && flow->to->kind != HOST_ROVER && others)
			dataplane_forge(
			        victim,
			        world->nodes[first_router((unsigned)__builtin_ctz(others))].addrs,
			        flow->from, flow->to);
	}
	EACH_HOST (host, world)
		if (host->home == site && host->kind == HOST_PLAIN)
			dataplane_forge(victim, world->nodes[MS1].addrs, &world->internet, host);
}

/* The site's router goes on sending from its true locator. */
static void intrude(struct world *world, const struct event *deletion)
{
	if (world_now(world) < SIM_START + deletion->at + deletion->other * SECOND)
		return;
	EACH_FLOW (flow, world)
		if (flow->from->home == site_of(deletion->node) && !flow_is_native(flow) &&
		    flow->to->site != flow->from->home)
			EACH_ROUTER (router, world, flow->to->site)
				dataplane_forge(router, world->nodes[deletion->node].addrs,
				                flow->from, flow->to);
}

void traffic_send(struct world *world)
{
	struct node *gateways[SITES_MAX] = {0};

	EACH_NODE (node, world)
		dataplane_settle(node);
	for (unsigned site = 0; site < world->plan->site_count; site++)
		gateways[site] = gateway_of(world, site);
	EACH_FLOW (flow, world)
		step(world, flow, gateways[flow->from->site]);
	EACH_IN_FORCE (event, world) {
		if (event->kind == SCAN)
			scan(world, site_of(event->node), gateways);
		if (event->kind == DELETION)
			intrude(world, event);
		if (event->kind == FORGERY)
			forge(world, &world->nodes[event->node]);
	}
}

/* Nothing is sent to a sidecar's site: the promises are for builtin routers. */
static bool has_flow(const struct plan *plan, const struct host *from, const struct host *to)
{
	return from != to && from->eid.iid == to->eid.iid &&
	       from->eid.addr.afi == to->eid.addr.afi && !(plan->sites[to->home] & SIDECAR);
}

void traffic_open(struct world *world)
{
	world->dns_prng.state = ~world->plan->seed;
	for (unsigned site = 0; site < world->plan->site_count; site++) {
		add_hosts(world, site);
		if (world->plan->sites[site] & LOOKUPS)
			world->resolvers[site] = resolver_new(world, site, on_answered);
	}
	EACH_HOST (from, world)
		EACH_HOST (to, world)
			if (has_flow(world->plan, from, to))
				world->flows[world->flow_count++] = (struct flow){
				        from, to, .next_look_up = next_look_up(world)};
	/* A mirror cannot tell a private address of no site from one that is not registered. */
	bool private = world->plan->seed % 4 == 2 && !plan_has_node(world->plan, MIRROR);

	world->internet =
	        (struct host){HOST_PLAIN, sim_prefix(private ? "192.168.7.10" : "203.0.113.10"),
	                      SITES_MAX, SITES_MAX};
	EACH_HOST (from, world)
		if (from->kind == HOST_PLAIN && world->plan->sites[from->home] & NATIVE)
			world->flows[world->flow_count++] = (struct flow){from, &world->internet};
}

void traffic_close(struct world *world)
{
	for (unsigned site = 0; site < world->plan->site_count; site++) {
		resolver_free(world->resolvers[site]);
		world->resolvers[site] = NULL;
	}
}
