#include "router/forward/forwarder.h"

#include <stdlib.h>

struct forwarder *forwarder_new(struct control_plane *xtr, const struct host_view *view,
                                const struct forward_io *io, void *ctx)
{
	struct forwarder *forwarder = NEW(struct forwarder);
	const struct forward_env *env = &forwarder->env;

	forwarder->env = (struct forward_env){xtr->env.net->clock, xtr->env.daemon, io, ctx, view,
	                                      &forwarder->counters};
	forwarder->decider = (struct decider){env, xtr->client, xtr->probes, xtr->moves};
	forwarder->icmp.env = env;
	outbound_init(&forwarder->outbound, &forwarder->decider, &forwarder->icmp);
	inbound_init(&forwarder->inbound, env, xtr, &forwarder->outbound);
	return forwarder;
}

void forwarder_free(struct forwarder *forwarder)
{
	queue_clear(&forwarder->outbound.queue);
	queue_clear(&forwarder->inbound.check.queue);
	free(forwarder);
}

void forwarder_configure(struct forwarder *forwarder, const struct router_conf *site)
{
	const struct builtin_conf *conf = &site->builtin;

	forwarder->env.site = site;
	forwarder->outbound.queue.limits = forwarder->inbound.check.queue.limits =
	        (struct queue_limits){conf->queue_packets, (size_t)conf->queue_total_kib * 1024,
	                              conf->queue_ms * MSEC};
}

void forwarder_site_changed(struct forwarder *forwarder)
{
	decider_choose_sources(&forwarder->decider, forwarder->inbound.xtr->uplinks);
	forwarder->inbound.accepted = (struct arrival){0};
}

void forwarder_mapping_arrived(struct forwarder *forwarder, const struct prefix *eid)
{
	source_check_mapping_arrived(&forwarder->inbound.check, eid);
	outbound_mapping_arrived(&forwarder->outbound, eid);
}

bool forwarder_holds_packets(const struct forwarder *forwarder, const struct prefix *prefix)
{
	return tree_has_inside(&forwarder->outbound.queue.lines, prefix) ||
	       tree_has_inside(&forwarder->inbound.check.queue.lines, prefix);
}

#define DROP_REPORT(name)                                                                  \
	stats_counter(stats, "packets_dropped", "Packets that the builtin router dropped", \
	              "reason", #name, counters->dropped.name);

void forwarder_stats(const struct forwarder *forwarder, uint64_t encapsulated,
                     uint64_t decapsulated, struct stats *stats)
{
	const struct queue *out = &forwarder->outbound.queue, *in = &forwarder->inbound.check.queue;
	struct router_counters both = forwarder->counters, *counters = &both;

	both.packets_encapsulated += encapsulated;
	both.packets_decapsulated += decapsulated;
	first_stats(&forwarder->outbound.first, stats);
	ROUTER_COUNTERS(COUNTER_REPORT)
	DROP_REASONS(DROP_REPORT)
	stats_counter(stats, "packets_in_kernel",
	              "Packets encapsulated or decapsulated without the daemon", NULL, NULL,
	              encapsulated + decapsulated);
	stats_gauge(stats, "queue_packets", "Packets waiting for a mapping", NULL, NULL,
	            out->packets + in->packets);
	stats_gauge(stats, "queue_bytes", "Memory that they take", NULL, NULL,
	            out->bytes + in->bytes);
}
