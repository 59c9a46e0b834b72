#include "tests/unit/support/world/world.h"

#include <stdlib.h>

#include "base/mem.h"
#include "tests/unit/support/world/oracle.h"
#include "tests/unit/support/world/queueless.h"
#include "tests/unit/support/world/trace.h"
#include "tests/unit/support/world/wiring.h"

#define TRAFFIC_STARTS (2 * SECOND)
/* How long past the plan's end a broken flow is watched. */
#define MEASURE_MAX (3 * MINUTE)

/* An event begins or ends. */
struct change {
	usec at;
	unsigned event;
	bool begins;
};

struct node *world_node_at(struct world *world, const struct addr *addr, unsigned *uplink)
{
	EACH_NODE (node, world) {
		for (unsigned i = 0; i < node->uplinks; i++) {
			if (!addr_equal(&node->addrs[i], addr))
				continue;
			if (uplink)
				*uplink = i;
			return node;
		}
	}
	return NULL;
}

static void add_node(struct world *world, unsigned id)
{
	struct node *node = &world->nodes[id];

	node->world = world;
	node->id = id;
	node->uplinks = plan_uplinks(world->plan, id);
	for (unsigned i = 0; i < node->uplinks; i++) {
		node->addrs[i] = config_locator(world->plan, id, i);
		if (i)
			sim_add_address(node->sim_host, ADDR_TEXT(&node->addrs[i]));
		else
			node->sim_host = sim_host(world->sim, ADDR_TEXT(&node->addrs[i]));
	}
	if (has_option(world->plan, id, SIDECAR))
		node->queueless = queueless_new(node);
}

static struct world *world_new(const struct plan *plan, unsigned flags)
{
	struct world *world = NEW(struct world);

	world->plan = plan;
	world->flags = flags;
	world->sim = sim_new(plan->seed);
	world->sim->delay = 5 * MSEC;
	world->sim->jitter = 2 * MSEC;
	wraps_open(world);
	for (unsigned id = 0; id < NODES; id++)
		if (plan_has_node(plan, id))
			add_node(world, id);
	events_attach(world);
	traffic_open(world);
	for (unsigned i = 0; i < plan->event_count; i++)
		world->in_force[i] = plan->events[i].at == 0;
	events_apply(world);
	oracle_open(world);
	return world;
}

static void world_free(struct world *world)
{
	traffic_close(world);
	EACH_NODE (node, world) {
		node_kill(node);
		queueless_free(node->queueless);
		wiring_erase_state(node);
	}
	sim_free(world->sim);
	wraps_close();
	free(world);
}

static int by_time(const void *a, const void *b)
{
	usec first = ((const struct change *)a)->at, second = ((const struct change *)b)->at;

	return (first > second) - (first < second);
}

static size_t list_changes(const struct plan *plan, struct change *changes)
{
	size_t count = 0;

	for (unsigned i = 0; i < plan->event_count; i++) {
		const struct event *event = &plan->events[i];
		/* A microsecond each keeps simultaneous events in their order. */
		usec at = SIM_START + event->at + i;

		if (event->at)
			changes[count++] = (struct change){at, i, true};
		if (event->span && event->span < FOR_GOOD)
			changes[count++] = (struct change){at + event->span, i, false};
	}
	qsort(changes, count, sizeof(*changes), by_time);
	return count;
}

static void make_change(struct world *world, const struct change *change)
{
	const struct event *event = &world->plan->events[change->event];

	trace_event(world, event, change->begins);
	oracle_before_change(world);
	world->in_force[change->event] = change->begins;
	if (event->kind == RELOAD)
		node_reload(&world->nodes[event->node], true);
	events_apply(world);
	oracle_after_change(world, event, change->begins);
}

/* Between two packets of a flow. One is sent at just 3 s, and one at just 10 s, after a change. */
static usec sampling_interval(usec since_change)
{
	if (since_change < 250 * MSEC)
		return 50 * MSEC;
	if (since_change < 4 * SECOND)
		return 250 * MSEC;
	return since_change < 12 * SECOND ? 500 * MSEC : SECOND;
}

static bool is_over(const struct world *world, usec end)
{
	if (!world->outcome.kind)
		return world_now(world) >= end;
	return !(world->flags & RUN_MEASURE) || world->outcome.recovered ||
	       world_now(world) >= end + MEASURE_MAX;
}

struct outcome world_run(const struct plan *plan, unsigned flags)
{
	struct change changes[2 * EVENTS_MAX];
	size_t count = list_changes(plan, changes), next = 0;
	struct world *world = world_new(plan, flags);
	usec changed = SIM_START + TRAFFIC_STARTS, sample = changed;
	usec end = MAX(changed, count ? changes[count - 1].at : 0) + plan->tail;

	while (!is_over(world, end)) {
		if (next < count && changes[next].at <= sample) {
			sim_run(world->sim, changes[next].at - world_now(world));
			make_change(world, &changes[next++]);
			sample = changed = MAX(changed, world_now(world));
			continue;
		}
		sim_run(world->sim, sample - world_now(world));
		traffic_send(world);
		sample += sampling_interval(sample - changed);
	}
	struct outcome outcome = world->outcome;

	outcome.simulated = world_now(world) - SIM_START;
	world_free(world);
	return outcome;
}
