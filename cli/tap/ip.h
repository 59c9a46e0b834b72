/* IPv4 and IPv6 packets, and their fragments. Checksums are not checked: offload leaves them unset.
 */
#pragma once

#include "cli/tap/assembly.h"

struct ip_packet {
	struct addr from, to;
	uint8_t protocol;
	struct reader payload;
	/* Zero in a whole datagram. */
	uint32_t id, offset;
	bool more;
};

/* WIRE_SHORT means that the capture cut it. */
bool ip_packet_parse(struct reader *r, struct ip_packet *packet);

static inline bool ip_packet_is_fragment(const struct ip_packet *packet)
{
	return packet->offset || packet->more;
}

/*
 * Keeps a fragment. If it was the last one missing, the packet becomes the whole datagram, whose
 * payload is then in `whole`.
 */
bool ip_reassemble(struct assemblies *fragments, struct ip_packet *packet, usec now,
                   uint8_t whole[UINT16_MAX]);
