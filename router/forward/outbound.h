/* The ITR: takes the site's packets, carries out their verdicts, and queues those that miss. */
#pragma once

#include "router/forward/encapsulate.h"
#include "router/forward/first.h"
#include "router/forward/queue.h"

struct outbound {
	const struct decider *decider;
	struct icmp_sender *icmp;
	struct queue queue;
	struct first_packets first;
	struct recent written_back;
	struct batch batch;
};

/* `outbound` is zeroed. */
void outbound_init(struct outbound *outbound, const struct decider *decider,
                   struct icmp_sender *icmp);
/* Any packet that the host has routed to us. */
void outbound_packet(struct outbound *outbound, struct packet *packet);
/* One that is known to be for that remote host. */
void outbound_route(struct outbound *outbound, const struct prefix *destination,
                    struct packet *packet);
/* The cache now answers for that prefix: sends what waits inside it, in order. */
void outbound_mapping_arrived(struct outbound *outbound, const struct prefix *eid);
