/* What every part of the forwarding may know, and its way to the host. No part touches Linux. */
#pragma once

#include "base/daemon/daemon.h"
#include "base/net/interfaces.h"
#include "router/forward/scope.h"
#include "router/forward/segment.h"

#define ROUTER_COUNTERS(X)                                                       \
	X(packets_encapsulated, "Packets sent to a locator")                     \
	X(packets_decapsulated, "Packets taken out of the tunnel and passed on") \
	X(packets_native, "Packets forwarded without encapsulation")             \
	X(packets_queued, "Packets that were made to wait for a mapping")        \
	X(icmp_errors_sent, "ICMP errors that the builtin router sent")

#define DROP_REASONS(X)                                                                    \
	X(queue_full)  /* a limit of the queue */                                          \
	X(no_mapping)  /* none came in time */                                             \
	X(policy)      /* a mapping said so, or it would cross instances */                \
	X(no_locator)  /* none that we may use */                                          \
	X(guarded)     /* only a default route leads there, and it may be a site's */      \
	X(too_big)     /* for the path */                                                  \
	X(send_failed) /* the kernel refused it */                                         \
	X(malformed)                                                                       \
	X(foreign)    /* not for us to decapsulate */                                      \
	X(stranger)   /* from a router that its source's mapping does not list */          \
	X(unverified) /* that mapping did not come, or the packet could not wait for it */ \
	X(posing)     /* from behind our NAT, and would have passed for ours */            \
	X(congestion) /* marked on the way, and cannot carry the mark */

#define DROP_FIELD(name) uint64_t name;

struct router_counters {
	ROUTER_COUNTERS(COUNTER_FIELD)
	struct {
		DROP_REASONS(DROP_FIELD)
	} dropped;
};

/* router/builtin.c gives the real host, and the tests a simulated one. */
struct forward_io {
	/* Hands the host a packet. The first part is a struct virtio_net_hdr. */
	bool (*write)(void *ctx, const struct iovec *parts, size_t count);
	/* Into the tunnel. Returns 0 or an errno. After EMSGSIZE, path_mtu() knows better. */
	int (*send)(void *ctx, const struct envelope *envelope, struct batch *batch);
	/* Sends a packet that is not LISP as if we were not there. False if it cannot. */
	bool (*send_native)(void *ctx, uint32_t iid, struct packet *packet, bool guarded);
	/* Whether a packet with FATE_GUARDED may take the route that the host has for it. */
	bool (*may_leave)(void *ctx, const struct ip_header *ip);
	/* Of the path to a far locator; 0 if it is not known. */
	uint32_t (*path_mtu)(void *ctx, const struct addr *locator);
	/* The MTU of the way to that host of the site, if `len` may exceed it; else 0. */
	uint32_t (*site_mtu)(void *ctx, const struct addr *host, size_t len);
	/* Our address on the way to that host; AFI_NONE without a route. */
	struct addr (*source_for)(void *ctx, const struct addr *host);
	/*
	 * A packet from `local` to that host has been sent; or, if `local` is NULL, one from that
	 * host has passed `check-source`. The kernel may take over those that follow.
	 */
	void (*passed)(void *ctx, const struct prefix *remote, const struct addr *local);
};

struct forward_env {
	struct clock *clock;
	struct daemon *daemon; /* whose control socket gets the events */
	const struct forward_io *io;
	void *ctx; /* of `io` */
	const struct host_view *view;
	struct router_counters *counters;
	const struct router_conf *site; /* a reload replaces it */
};

static inline bool forward_write(const struct forward_env *env, struct packet *packet)
{
	struct iovec parts[] = {{&packet->offload, sizeof(packet->offload)},
	                        {packet->data, packet->ip.len}};

	return env->io->write(env->ctx, parts, ARRAY_LEN(parts));
}
