/*
 * `check-source`: a packet from the tunnel must come from a locator of its source's mapping.
 * Anyone can cause these look-ups, so they are prefetches, and have rates of their own.
 *
 * A look-up that brings more than the one address is free, because forged sources soon run out of
 * new prefixes. So a flood cannot use up the rate while the server keeps answering that way.
 */
#pragma once

#include "base/containers/limit.h"
#include "mapping-client/client.h"
#include "router/forward/env.h"
#include "router/forward/queue.h"

/* A second. A prefetch lasts 3 s at most, so half of PREFETCHES_MAX stays free for others. */
#define SOURCE_LOOKUP_RATE 2000
#define SOURCE_LOOKUP_RATE_EACH 1000 /* for one sender */

/* What the mapping of a packet's source says of the router that encapsulated it. */
enum sender_state {
	SENDER_LISTED,
	SENDER_UNLISTED,
	SENDER_PENDING, /* a look-up is under way */
	SENDER_UNKNOWN, /* there is no mapping, and no look-up */
};

struct source_check {
	const struct forward_env *env;
	struct client *client;
	struct queue queue; /* packets that wait for the mapping of their source */
	struct bucket lookups;
	struct buckets by_sender;
};

/* `check` is zeroed. */
void source_check_init(struct source_check *check, const struct forward_env *env,
                       struct client *client);
/* With `may_ask` it looks the source up, within a rate, unless the sender is listed. */
enum sender_state source_check_judge(struct source_check *check, const struct prefix *source,
                                     const struct addr *sender, bool may_ask);
/* False if the packet was dropped, or copied to wait. */
bool source_check_admit(struct source_check *check, uint32_t iid, const struct packet *packet);
/* The cache now answers for that prefix: delivers or drops what waits inside it. */
void source_check_mapping_arrived(struct source_check *check, const struct prefix *eid);
