/* IPv4 and IPv6 packets: their headers, checksums and ICMP errors. */
#pragma once

#include "base/cursor.h"

#define IPV4_HEADER_SIZE 20
#define IPV6_HEADER_SIZE 40
#define IPV6_MTU_MIN 1280

struct ip_header {
	struct addr source, destination;
	uint8_t class; /* DSCP and ECN */
	uint8_t ttl;
	uint8_t protocol;   /* after any extension headers */
	bool dont_fragment; /* always, in IPv6 */
	bool fragment, later_fragment, more_fragments;
	uint16_t offset;  /* of a fragment in its datagram, in bytes */
	uint32_t id;      /* the same in all fragments of a datagram */
	size_t transport; /* where that protocol's header starts */
	size_t len;       /* of the whole packet; bytes past it are padding */
};

/* False unless the whole packet is there. It checks no checksum. */
bool ip_parse(const uint8_t *packet, size_t len, struct ip_header *ip);
/*
 * The steps of ip_parse(), for packets that may be cut. The first reads up to IPv4's payload or
 * IPv6's extension headers; it lets IPv4's length be 0, as segmentation offload leaves it. The
 * second reads one extension header, and returns false if none is next or the reader has failed.
 */
bool ip_header_get(struct reader *r, struct ip_header *ip);
bool ip_extension_get(struct reader *r, struct ip_header *ip);
/* Without options. ip_set_length() completes it, once the payload is written. */
void ip_header_put(struct writer *w, const struct ip_header *ip);
/* Changes both fields, in a parsed packet and in `ip`. A wrong header checksum stays wrong. */
void ip_rewrite(uint8_t *packet, struct ip_header *ip, uint8_t class, uint8_t ttl);
/* Sets the length field, and IPv4's header checksum. */
void ip_set_length(uint8_t *packet, size_t len);
/* The same for all packets of a flow: over the addresses and, unless fragmented, the ports. */
uint64_t ip_flow_hash(uint64_t seed, const uint8_t *packet, const struct ip_header *ip);

/*
 * The Internet checksum (RFC 1071): adds bytes, taken as big-endian words, to a sum. Only the
 * last part may have an odd length. A checksum is the sum's complement, so good data sum to
 * 0xffff.
 */
uint16_t ip_sum(uint32_t sum, const uint8_t *data, size_t len);
/* The sum of the pseudo-header, for `len` bytes of the transport protocol. */
uint16_t ip_pseudo_sum(const struct ip_header *ip, size_t len);

enum ip_error {
	IP_ERROR_UNREACHABLE,
	IP_ERROR_PROHIBITED,
	IP_ERROR_TOO_BIG,
};

/* Whether an ICMP error may be sent about it (RFC 1812, 4.3.2.7; RFC 4443, 2.4). */
bool ip_error_allowed(const uint8_t *packet, const struct ip_header *ip);
/* A whole packet, of at most IPV6_MTU_MIN bytes, to the offender's source. */
void ip_error_put(struct writer *w, enum ip_error error, uint16_t mtu, const struct addr *from,
                  const uint8_t *packet, const struct ip_header *ip);
