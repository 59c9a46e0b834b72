/* The builtin router's state, shared by its two directions. */
#pragma once

#include "base/containers/limit.h"
#include "router/forward/choice.h"
#include "router/forward/coalesce.h"
#include "router/forward/queue.h"
#include "router/host/lans.h"
#include "router/host/native/native.h"
#include "router/host/receiver.h"
#include "router/host/routes.h"
#include "router/host/sender.h"
#include "router/kernel/kernel.h"
#include "router/moves/lan_proxy.h"

/* What became of the first packet to each destination: the measure of premap's worth. */
/* Zeroed but for `daemon` at first. */
struct first_packets {
	struct daemon *daemon;
	uint64_t found[ORIGIN_COUNT], dropped;
	struct histogram waited[ORIGIN_COUNT];
	struct recent lost; /* what follows a dropped first packet is not a first packet */
};

void first_found(struct first_packets *first, const struct prefix *destination, enum origin origin);
void first_waited(struct first_packets *first, const struct prefix *destination, enum origin origin,
                  usec since);
void first_dropped(struct first_packets *first, const struct prefix *destination);
void first_stats(const struct first_packets *first, struct stats *stats);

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
	X(too_big)     /* for the path */                                                  \
	X(send_failed) /* the kernel refused it */                                         \
	X(malformed)                                                                       \
	X(foreign)    /* not for us to decapsulate */                                      \
	X(stranger)   /* from a router that its source's mapping does not list */          \
	X(unverified) /* that mapping did not come, or the packet could not wait for it */ \
	X(congestion) /* marked on the way, and cannot carry the mark */

#define DROP_FIELD(name) uint64_t name;

struct router_counters {
	ROUTER_COUNTERS(COUNTER_FIELD)
	struct {
		DROP_REASONS(DROP_FIELD)
	} dropped;
};

struct arrival {
	struct addr outer_source, source, destination;
	uint32_t iid;
	bool admitted; /* by `check-source`, in this batch */
};

struct builtin {
	struct daemon *daemon;
	const struct builtin_ops *ops;
	void *ctx;
	struct builtin_site site;

	struct netlink netlink;
	struct tun *tun; /* NULL while it is lost */
	struct timer revive;
	struct routes routes;
	struct tunnel_receiver *receiver;
	struct tunnel_sender *sender;
	struct kernel *kernel; /* NULL where the daemon forwards all */
	struct error why_not_kernel;
	struct native *native; /* NULL until builtin_configured() */

	struct host_view view;
	struct lans lans;
	struct moved *moved;
	struct {
		bool mending, lans;
	} due; /* at the next builtin_routes_changed() */

	struct paths paths;
	uint32_t narrowest_mtu; /* of the host's other links */
	struct chooser chooser;
	struct queue queue;
	struct queue unverified; /* inbound packets, by their source */
	struct recent written_back;
	struct batch batch;
	struct coalescer coalescer;
	/* The last packet that was found to be for us, until the site changes. */
	struct arrival accepted;
	struct bucket errors;
	struct first_packets first;
	struct router_counters counters;
};

/* Reads the host's links, addresses and routes anew, and mends ours. */
void survey_host(struct builtin *builtin);

/* The ITR. `ctx` is the struct builtin, here and below. */
void outbound_packet(void *ctx, struct packet *packet);
void outbound_route(struct builtin *builtin, const struct prefix *destination,
                    struct packet *packet);
void outbound_expired(void *ctx, const struct queue_line *line);
/* To the best of those locators; false if none may be used. */
bool encapsulate(struct builtin *builtin, struct packet *packet, uint32_t iid,
                 const struct locator *locators, size_t count);

/* The ETR. */
extern const struct tunnel_receiver_handler inbound_handler;
void inbound_write(void *ctx, const struct iovec *parts, size_t packets);

/* The whole decision of `check-source`. */
enum sender_state strangers_judge(struct builtin *builtin, const struct prefix *source,
                                  const struct addr *sender, bool may_ask);
/* False if the packet was dropped, or copied to wait for its source's mapping. */
bool strangers_admit(struct builtin *builtin, uint32_t iid, const struct packet *packet);
void strangers_mapping_arrived(struct builtin *builtin, const struct prefix *eid);
void strangers_expired(void *ctx, const struct queue_line *line);

/* An ICMP error that this host's kernel has made. */
bool icmp_is_own_error(const struct builtin *builtin, const struct packet *packet);
/* If it is about a packet for the site, gives it a source in that packet's instance. */
void icmp_adopt(const struct builtin *builtin, struct packet *error);
/* These tell the offender's source, at a limited rate. The second says only "too big". */
void icmp_to_site(struct builtin *builtin, const struct packet *offender, enum ip_error error,
                  size_t mtu);
void icmp_to_tunnel(struct builtin *builtin, const struct packet *offender, uint32_t iid,
                    size_t mtu);

/* The first part is a struct virtio_net_hdr. */
static inline bool router_write(struct builtin *builtin, const struct iovec *parts, size_t count)
{
	return builtin->tun && writev(builtin->tun->fd, parts, (int)count) > 0;
}

static inline bool router_write_packet(struct builtin *builtin, struct packet *packet)
{
	struct iovec parts[] = {{&packet->offload, sizeof(packet->offload)},
	                        {packet->data, packet->ip.len}};

	return router_write(builtin, parts, ARRAY_LEN(parts));
}
