/* One packet's way into the tunnel, and what happens when it is too big (RFC 9300, 7). */
#pragma once

#include "router/forward/decider.h"
#include "router/forward/icmp.h"

/* For FATE_TUNNEL. `batch` is only room to work in. */
void encapsulate(const struct decider *decider, struct icmp_sender *icmp, struct batch *batch,
                 struct packet *packet, uint32_t iid, const struct verdict *verdict);
