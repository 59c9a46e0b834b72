/* The physical truth is worked out anew from the events in force, so events may overlap freely. */
#include "tests/unit/support/world/oracle.h"
#include "tests/unit/support/world/reach.h"
#include "tests/unit/support/world/trace.h"
#include "tests/unit/support/world/wiring.h"

/* From a router's stop until a server has its withdrawal on disk. */
#define LEAVE_STORED (SECOND + 20 * MSEC)

static const struct event *find(const struct world *world, enum event_kind kind, unsigned node)
{
	EACH_IN_FORCE (event, world)
		if (event->kind == kind && event->node == node)
			return event;
	return NULL;
}

static enum sim_link link_state(const struct node *node, unsigned uplink)
{
	enum sim_link state = SIM_LINK_UP;

	EACH_IN_FORCE (event, node->world) {
		if (event->node != node->id || event->other != uplink)
			continue;
		if (event->kind == NO_CARRIER)
			return SIM_LINK_NO_CARRIER;
		if (event->kind == SILENT_LINK)
			state = SIM_LINK_SILENT;
	}
	return state;
}

static void apply_links(struct node *node)
{
	bool lan_up = !find(node->world, LAN_DOWN, node->id), visible = lan_up != node->lan_up;

	node->lan_up = lan_up;
	node->cut_off = node->sim_host->isolated = find(node->world, OUTAGE, node->id) != NULL;
	for (unsigned i = 0; i < node->uplinks; i++) {
		enum sim_link state = link_state(node, i);

		visible |=
		        (state == SIM_LINK_NO_CARRIER) != (node->links[i] == SIM_LINK_NO_CARRIER);
		node->links[i] = state;
		sim_set_link(node->sim_host, &node->addrs[i], state);
	}
	if (visible && node->itr) {
		trace_enter(node);
		dataplane_configure(node);
		control_plane_links_changed(node->itr->xtr);
	}
}

static void apply_partitions(struct world *world)
{
	memset(world->apart, 0, sizeof(world->apart));
	world->partitioned = false;
	EACH_IN_FORCE (event, world) {
		if (event->kind == PARTITION) {
			world->partitioned = true;
			world->apart[event->node] |= 1U << event->other;
			world->apart[event->other] |= 1U << event->node;
		}
	}
}

/* Of several moves in force, the last in the plan counts. */
static void place_host(struct world *world, struct host *host)
{
	unsigned site = host->home;

	EACH_IN_FORCE (event, world)
		if (event_is_move(event) && site_of(event->node) == host->home &&
		    host->kind == (event->kind == HOST_MOVE ? HOST_ROVER : HOST_ANNEX))
			site = site_of(event->other);
	if (site != host->site)
		host->moved_at = world_now(world);
	host->site = site;
	host->visited |= 1U << site;
}

static bool is_paused(const struct world *world, const struct flow *flow)
{
	EACH_IN_FORCE (event, world)
		if (event->kind == DELETION
		            ? site_of(event->node) == flow->from->home ||
		                      site_of(event->node) == flow->to->home
		            : event->kind == PAUSE && site_of(event->node) == flow->from->home &&
		                      site_of(event->other) == flow->to->home)
			return true;
	return false;
}

/* A router that stops has only moments, too few to find another uplink or to try again. */
static bool can_take_leave(const struct node *node)
{
	const struct world *world = node->world;

	if (reach_has_silent_link(node))
		return false;
	for (unsigned id = MS1; id <= MS2; id++)
		if (world->nodes[id].sim_host &&
		    (!reach_between(node, &world->nodes[id]) || find(world, LOSS, id)))
			return false;
	return !find(world, LOSS, node->id);
}

/* A server's `state-dir` lacks its last second, so a router that has just left is back in it. */
static void lose_last_leaves(struct world *world)
{
	EACH_NODE (node, world)
		if (is_router(node->id) && !node->running &&
		    world_now(world) < node->stopped_at + LEAVE_STORED)
			node->vanished = true;
}

static void apply_daemon(struct node *node)
{
	bool stopped = find(node->world, STOP, node->id);
	/* A daemon that is between two starts cannot take leave. */
	bool crashed = find(node->world, CRASH, node->id) || (stopped && !node->conf);
	bool down = crashed || stopped;

	if (!down && find(node->world, RESTART, node->id)) {
		if (node->running)
			node_suspend(node);
	} else if (!down && (!node->running || !node->conf)) {
		node->vanished = false;
		node_start(node);
	} else if (!down) {
		node_reload(node, false);
	} else if (node->running) {
		node->vanished = crashed || !can_take_leave(node);
		if (crashed && node->server && node->world->plan->options & STATE_DIR)
			lose_last_leaves(node->world);
		(crashed ? node_kill : node_stop)(node);
	}
}

void events_apply(struct world *world)
{
	apply_partitions(world);
	EACH_HOST (host, world)
		place_host(world, host);
	EACH_FLOW (flow, world)
		flow->paused = is_paused(world, flow);
	EACH_NODE (node, world)
		apply_links(node);
	EACH_NODE (node, world)
		apply_daemon(node);
}

/* A sidecar and its router are two of the simulator's hosts, with one address. */
static bool are_apart(void *ctx, const struct sim_host *a, const struct sim_host *b)
{
	const struct world *world = ctx;
	unsigned cut_from = 0, other = 0;

	if (!world->partitioned)
		return false;
	EACH_NODE (node, world) {
		if (addr_equal(node->addrs, a->addrs))
			cut_from = world->apart[place_of(node->id)];
		if (addr_equal(node->addrs, b->addrs))
			other = place_of(node->id);
	}
	return cut_from & 1U << other;
}

static bool survives_loss(void *ctx, struct sim_packet *packet)
{
	struct world *world = ctx;

	EACH_IN_FORCE (event, world) {
		if (event->kind != LOSS)
			continue;
		struct node *from = world_node_at(world, &packet->from.addr, NULL);
		const struct node *to = world_node_at(world, &packet->to.addr, NULL);

		if (from && to && (from->id == event->node || to->id == event->node) &&
		    prng_percent(&world->sim->prng, event->other)) {
			/* A router that is leaving does not live to send it again. */
			from->vanished |= !from->running;
			oracle_datagram_lost(world, from, to, event);
			trace_datagram(world, packet, true);
			return false;
		}
	}
	trace_datagram(world, packet, false);
	return true;
}

void events_attach(struct world *world)
{
	world->sim->apart = are_apart;
	world->sim->tap = survives_loss;
	world->sim->stream_tap = trace_stream;
	world->sim->tap_ctx = world;
}
