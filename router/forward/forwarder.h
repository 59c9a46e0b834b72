/* Forwarding in the daemon: joins the parts of this folder to a control plane and to a host. */
#pragma once

#include "router/forward/inbound.h"

struct forwarder {
	struct forward_env env;
	struct router_counters counters;
	struct decider decider;
	struct icmp_sender icmp;
	struct outbound outbound;
	struct inbound inbound;
};

/* What it is given must outlive it. It takes packets once it is configured. */
struct forwarder *forwarder_new(struct control_plane *xtr, const struct host_view *view,
                                const struct forward_io *io, void *ctx);
void forwarder_free(struct forwarder *forwarder);
/* `site` stays valid until the next call. */
void forwarder_configure(struct forwarder *forwarder, const struct router_conf *site);
/* As the members of a data_plane. The first is also for a change of the host's addresses. */
void forwarder_site_changed(struct forwarder *forwarder);
void forwarder_mapping_arrived(struct forwarder *forwarder, const struct prefix *eid);
/* Whether packets to or from addresses inside that prefix wait for a mapping. */
bool forwarder_holds_packets(const struct forwarder *forwarder, const struct prefix *prefix);
/* The two counts are of packets that the kernel has forwarded by itself. */
void forwarder_stats(const struct forwarder *forwarder, uint64_t encapsulated,
                     uint64_t decapsulated, struct stats *stats);
