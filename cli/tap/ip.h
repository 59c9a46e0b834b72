/* Captured IP packets, and their fragments. Offload leaves checksums unset, so none is checked. */
#pragma once

#include "cli/tap/assembly.h"
#include "wire/ip.h"

struct ip_packet {
	struct ip_header ip;
	struct reader payload;
	bool cut; /* the capture lacks the end of the payload */
};

/* WIRE_SHORT means that the capture cut its headers. */
bool ip_packet_parse(struct reader *r, struct ip_packet *packet);

static inline bool ip_packet_is_fragment(const struct ip_packet *packet)
{
	return packet->ip.offset || packet->ip.more_fragments;
}

/*
 * Keeps a fragment. If it was the last one missing, the packet becomes the whole datagram, whose
 * payload is then in `whole`.
 */
bool ip_reassemble(struct assemblies *fragments, struct ip_packet *packet, usec now,
                   uint8_t whole[UINT16_MAX]);
