/* What became of the first packet to each destination: the measure of premap's worth. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-client/cache/origin.h"
#include "router/forward/env.h"

/* Zeroed but for `env` at first. */
struct first_packets {
	const struct forward_env *env;
	uint64_t found[ORIGIN_COUNT], dropped;
	struct histogram waited[ORIGIN_COUNT];
	struct recent lost; /* what follows a dropped first packet is not a first packet */
};

void first_found(struct first_packets *first, const struct prefix *destination, enum origin origin);
void first_waited(struct first_packets *first, const struct prefix *destination, enum origin origin,
                  usec since);
void first_dropped(struct first_packets *first, const struct prefix *destination);
void first_stats(const struct first_packets *first, struct stats *stats);
