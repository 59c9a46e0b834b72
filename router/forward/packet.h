/* A packet as the TUN device gives and takes it. */
#pragma once

#include <linux/virtio_net.h>

#include "wire/ip.h"

#define PACKET_MAX (IPV6_HEADER_SIZE + UINT16_MAX)

struct packet {
	/* May say that the checksum is still to be done, or that these are many TCP segments. */
	struct virtio_net_hdr offload;
	struct ip_header ip;
	uint8_t *data;      /* ip.len bytes */
	struct addr sender; /* the outer source, if it came out of the tunnel */
};

/* What the outer headers of a packet into the tunnel say. */
struct envelope {
	const struct addr *source, *locator;
	uint32_t flow;
	uint8_t class, ttl;
	bool whole;    /* a batch may stay one packet for as long as the kernel likes */
	bool fragment; /* else DF is set */
};

/* And those of a packet out of it. */
struct outer {
	struct addr source;
	uint8_t class, ttl;
};

/* Offsets in a TCP header, and in those of IP and ICMP. */
enum {
	TCP_SEQUENCE = 4,
	TCP_ACK = 8,
	TCP_OFFSET = 12,
	TCP_FLAGS = 13,
	TCP_WINDOW = 14,
	TCP_CHECKSUM = 16,
	TCP_URGENT = 18,
	TCP_HEADER_SIZE = 20,
	IPV4_ID = 4,
	IPV4_SOURCE = 12,
	IPV6_SOURCE = 8,
	ICMP_CHECKSUM = 2
};
enum {
	TCP_FIN_BIT = 0x01,
	TCP_PSH_BIT = 0x08,
	TCP_ACK_BIT = 0x10,
	TCP_ECE_BIT = 0x40
};

/* The fast path checks a length once, and then uses these instead of a cursor. */
static inline uint16_t load16(const uint8_t *at)
{
	return (uint16_t)(at[0] << 8 | at[1]);
}

static inline uint32_t load32(const uint8_t *at)
{
	return (uint32_t)load16(at) << 16 | load16(at + 2);
}

static inline void store16(uint8_t *at, uint32_t value)
{
	at[0] = (uint8_t)(value >> 8);
	at[1] = (uint8_t)value;
}

static inline void store32(uint8_t *at, uint32_t value)
{
	store16(at, value >> 16);
	store16(at + 2, value);
}

/* The length of the IP and TCP headers; 0 unless it is TCP, unfragmented, and has a payload. */
static inline size_t packet_tcp_headers(const struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;

	if (ip->protocol != 6 || ip->fragment || ip->len - ip->transport < TCP_HEADER_SIZE)
		return 0;
	size_t size = (size_t)4 * (packet->data[ip->transport + TCP_OFFSET] >> 4);

	return size >= TCP_HEADER_SIZE && ip->transport + size < ip->len ? ip->transport + size : 0;
}
