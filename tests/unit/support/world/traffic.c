/* Hosts, their flows, and the LANs. */
#include "tests/unit/support/world/oracle.h"
#include "tests/unit/support/world/reach.h"
#include "tests/unit/support/world/wiring.h"

#define SCAN_STEP 3 /* prefixes at each sample */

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

void traffic_open(struct world *world)
{
	for (unsigned site = 0; site < world->plan->site_count; site++)
		add_hosts(world, site);
	EACH_HOST (from, world)
		EACH_HOST (to, world)
			if (from != to && from->eid.iid == to->eid.iid &&
			    from->eid.addr.afi == to->eid.addr.afi)
				world->flows[world->flow_count++] = (struct flow){from, to};
}

/* The host takes the address for a neighbour's, and only the router's proxy ARP could answer. */
static bool stays_on_lan(const struct node *gateway, const struct host *to)
{
	return to->kind == HOST_ROVER && to->home == site_of(gateway->id) &&
	       !moves_has_left(gateway->itr->xtr->moves, &to->eid);
}

static void send_packet(struct world *world, struct flow *flow, struct node *gateway)
{
	oracle_sent(world, flow);
	if (!gateway)
		return;
	if (stays_on_lan(gateway, flow->to))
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
		if (!gateway && router->running && router->lan_up)
			gateway = router;
	return gateway;
}

static void scan(struct world *world, unsigned site, struct node *const *gateways)
{
	for (unsigned step = 0; step < SCAN_STEP; step++) {
		struct prefix target = config_churn_host(site, world->scanned++ % CHURN_PREFIXES);

		EACH_HOST (host, world)
			if (host->kind == HOST_PLAIN && host->site != site && gateways[host->site])
				dataplane_send(gateways[host->site], NULL, &host->eid.addr,
				               &target.addr);
	}
}

void traffic_send(struct world *world)
{
	struct node *gateways[SITES_MAX] = {0};

	for (unsigned site = 0; site < world->plan->site_count; site++)
		gateways[site] = gateway_of(world, site);
	/* Hosts of one LAN need no router. */
	EACH_FLOW (flow, world)
		if (!flow->paused && flow->from->site != flow->to->site)
			send_packet(world, flow, gateways[flow->from->site]);
	EACH_IN_FORCE (event, world)
		if (event->kind == SCAN)
			scan(world, site_of(event->node), gateways);
}
