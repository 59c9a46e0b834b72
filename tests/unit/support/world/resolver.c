#include "tests/unit/support/world/resolver.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/mem.h"
#include "lisp/trigger/watch.h"
#include "tests/unit/support/world/trace.h"

#define HOLD (100 * MSEC) /* as the manual advises beside a sidecar */
#define UPSTREAM_MAX_MS 50
#define LONG_DNS_TTL_S 150 /* longer than a short mapping's */
#define LAN_DELAY 100      /* microseconds */

struct query {
	struct resolver *resolver;
	struct flow *flow;
	struct lookup lookup;
	struct name name;
	struct hold hold;
	struct timer upstream, held;
	uint32_t ttl;
	usec recursed_at;
};

struct status {
	struct link link;
	struct addr from;
	size_t len;
	uint8_t data[];
};

struct port {
	struct trigger_sender_io io;
	struct resolver *resolver;
	uint16_t number;
	struct link statuses;
};

struct resolver {
	struct port worker, watcher;
	struct world *world;
	unsigned site;
	resolver_callback *answered;
	struct addr address, group;
	struct trigger_conf conf;
	struct trigger_senders *senders;
	struct trigger_sender *sender;
	struct trigger_watch *watch;
	struct timer readable, watch_due;
	struct query *queries[FLOWS_MAX];
};

static size_t send_trigger(struct trigger_sender_io *io, UNUSED uint32_t groups,
                           UNUSED unsigned link, const uint8_t *data, size_t len, UNUSED usec now)
{
	const struct port *port = CONTAINER_OF(io, struct port, io);
	struct resolver *resolver = port->resolver;
	struct datagram datagram = {data, len, {resolver->address, port->number}, resolver->group};

	EACH_ROUTER (router, resolver->world, resolver->site) {
		if (router->itr && router->lan_up) {
			trace_enter(router);
			itr_receive_trigger(router->itr, &datagram);
		}
	}
	return 1;
}

void resolver_take_status(void *router, const struct endpoint *to, const uint8_t *data, size_t len)
{
	const struct node *node = router;
	struct resolver *resolver = node->world->resolvers[site_of(node->id)];

	if (!resolver || !node->lan_up)
		return;
	struct status *status = must_alloc(sizeof(*status) + len);
	struct port *port =
	        to->port == resolver->worker.number ? &resolver->worker : &resolver->watcher;

	status->from = (struct addr){AFI_IPV4, {10, 0, 0, (uint8_t)node->id}};
	status->len = len;
	memcpy(status->data, data, len);
	list_append(&port->statuses, &status->link);
	timer_hasten(&resolver->readable, LAN_DELAY);
}

static long receive_status(struct trigger_sender_io *io, uint8_t *data, size_t size,
                           struct addr *from)
{
	struct port *port = CONTAINER_OF(io, struct port, io);

	if (list_empty(&port->statuses))
		return -1;
	struct status *status = LIST_HEAD_OF(&port->statuses, struct status, link);
	size_t len = MIN(status->len, size);

	*from = status->from;
	memcpy(data, status->data, len);
	list_remove(&status->link);
	free(status);
	return (long)len;
}

static void on_readable(void *ctx)
{
	trigger_sender_receive(((struct resolver *)ctx)->sender);
}

static void port_open(struct port *port, struct resolver *resolver, uint16_t number)
{
	*port = (struct port){{send_trigger, receive_status}, resolver, number};
	list_init(&port->statuses);
}

static void port_close(struct port *port)
{
	LIST_EACH(struct status, status, &port->statuses, link)
	free(status);
}

static void on_watch_due(void *ctx)
{
	struct resolver *resolver = ctx;

	timer_start(&resolver->watch_due,
	            trigger_watch_run(resolver->watch, world_now(resolver->world)));
}

static void say(UNUSED const char *text)
{
}

static void collect(const struct lookup *lookup, struct answer *answer)
{
	const struct query *query = CONTAINER_OF(lookup, const struct query, lookup);

	answer->addrs[answer->count++] = query->flow->to->eid.addr;
	answer->ttl = query->ttl;
}

static void answer(struct query *query)
{
	struct resolver *resolver = query->resolver;

	trigger_sender_answer(resolver->sender, &query->lookup, world_now(resolver->world));
	resolver->answered(resolver->world, query->flow, query->recursed_at);
}

static void on_ready(struct hold *hold)
{
	timer_start(&CONTAINER_OF(hold, struct query, hold)->held, 0);
}

static void on_held(void *ctx)
{
	struct query *query = ctx;

	trigger_sender_end_hold(query->resolver->sender, &query->hold);
	timer_stop(&query->held);
	answer(query);
}

static void on_upstream(void *ctx)
{
	struct query *query = ctx;
	struct resolver *resolver = query->resolver;

	query->lookup.collect = collect;
	query->lookup.digest = 1;
	query->hold = (struct hold){on_ready};
	if (trigger_sender_hold(resolver->sender, &query->lookup, &query->hold,
	                        world_now(resolver->world)))
		timer_hasten(&query->held, HOLD);
	else
		answer(query);
}

static struct query *query_new(struct resolver *resolver, struct flow *flow)
{
	struct world *world = resolver->world;
	struct query *query = NEW(struct query);
	char name[32];

	*query = (struct query){resolver, flow};
	snprintf(name, sizeof(name), "host%td.example", flow->to - world->hosts);
	name_parse(name, &query->name);
	query->lookup = (struct lookup){query->name.wire,
	                                query->name.len,
	                                flow->to->eid.addr.afi == AFI_IPV4 ? DNS_A : DNS_AAAA,
	                                {flow->from->eid.addr}};
	timer_init(&query->upstream, &world->sim->clock, on_upstream, query);
	timer_init(&query->held, &world->sim->clock, on_held, query);
	return query;
}

static void recurse(struct query *query)
{
	struct world *world = query->resolver->world;

	query->recursed_at = world_now(world);
	query->ttl = prng_percent(&world->dns_prng, 50) ? LONG_DNS_TTL_S : 0;
	query->lookup.collect = NULL;
	query->lookup.digest = 0;
	trigger_sender_query(query->resolver->sender, &query->lookup, world_now(world));
	timer_start(&query->upstream, (1 + prng_below(&world->dns_prng, UPSTREAM_MAX_MS)) * MSEC);
}

void resolver_look_up(struct resolver *resolver, struct flow *flow)
{
	struct query **slot = &resolver->queries[flow - resolver->world->flows];
	struct query *query = *slot ? *slot : (*slot = query_new(resolver, flow));

	if (timer_running(&query->upstream) || timer_running(&query->held))
		return;
	if (world_now(resolver->world) < query->recursed_at + query->ttl * SECOND)
		answer(query);
	else
		recurse(query);
}

struct resolver *resolver_new(struct world *world, unsigned site, resolver_callback *answered)
{
	struct resolver *resolver = NEW(struct resolver);

	port_open(&resolver->worker, resolver, SIM_PORT);
	port_open(&resolver->watcher, resolver, SIM_PORT + 1);
	resolver->world = world;
	resolver->site = site;
	resolver->answered = answered;
	resolver->address = config_host(world->plan, site, HOST_PLAIN).addr;
	resolver->group = sim_addr(TRIGGER_GROUP);
	resolver->conf = (struct trigger_conf){.groups = {.at = &resolver->group, .count = 1},
	                                       .rate = TRIGGER_RATE_MAX,
	                                       .forms = FORM_BIT(TRIGGER_QUERY) |
	                                                FORM_BIT(TRIGGER_RESPONSE)};
	resolver->senders = must_have(trigger_senders_new(&resolver->conf));
	resolver->senders->seed = world->plan->seed;
	resolver->sender = must_have(trigger_sender_new(resolver->senders, &resolver->worker.io));
	resolver->watch = must_have(trigger_watch_new(resolver->senders, &resolver->watcher.io,
	                                              (struct roster_voice){say, say, "group"}));
	timer_init(&resolver->watch_due, &world->sim->clock, on_watch_due, resolver);
	timer_start(&resolver->watch_due, 0);
	timer_init(&resolver->readable, &world->sim->clock, on_readable, resolver);
	return resolver;
}

void resolver_free(struct resolver *resolver)
{
	if (!resolver)
		return;
	for (size_t i = 0; i < resolver->world->flow_count; i++) {
		struct query *query = resolver->queries[i];

		if (!query)
			continue;
		if (timer_running(&query->held))
			trigger_sender_cancel_hold(resolver->sender, &query->hold);
		timer_stop(&query->upstream);
		timer_stop(&query->held);
		free(query);
	}
	port_close(&resolver->worker);
	port_close(&resolver->watcher);
	timer_stop(&resolver->watch_due);
	trigger_watch_free(resolver->watch);
	timer_stop(&resolver->readable);
	trigger_senders_free(resolver->senders);
	free(resolver);
}
