#include "router/forward/coalesce.h"

static bool same(const uint8_t *a, const uint8_t *b, size_t from, size_t to)
{
	return memcmp(a + from, b + from, to - from) == 0;
}

/* The length of its headers if it is plain TCP data, else 0. */
static size_t plain_headers(const struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;
	size_t headers = packet_tcp_headers(packet);

	if (!headers ||
	    ip->transport != (ip->source.afi == AFI_IPV4 ? IPV4_HEADER_SIZE : IPV6_HEADER_SIZE))
		return 0;
	unsigned flags = packet->data[ip->transport + TCP_FLAGS];

	return (flags & ~(TCP_PSH_BIT | TCP_ECE_BIT)) == TCP_ACK_BIT ? headers : 0;
}

/* Joined segments get new checksums, which must not hide damage. */
static bool intact(const struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;
	size_t len = ip->len - ip->transport;

	if (ip->source.afi == AFI_IPV4 && ip_sum(0, packet->data, ip->transport) != 0xffff)
		return false;
	return ip_sum(ip_pseudo_sum(ip, len), packet->data + ip->transport, len) == 0xffff;
}

static bool ip_follows(const struct coalescer *c, const struct packet *packet)
{
	const uint8_t *a = c->first.data, *b = packet->data;

	if (packet->ip.source.afi == AFI_IPV6)
		return same(a, b, 0, 4) && same(a, b, 6, IPV6_HEADER_SIZE);
	/* With DF set the identification means nothing (RFC 6864). */
	return same(a, b, 0, 2) && same(a, b, 6, 10) && same(a, b, 12, IPV4_HEADER_SIZE) &&
	       (packet->ip.dont_fragment ||
	        load16(b + IPV4_ID) == (uint16_t)(load16(a + IPV4_ID) + c->count));
}

static bool tcp_follows(const struct coalescer *c, const struct packet *packet)
{
	size_t transport = packet->ip.transport;
	const uint8_t *a = c->first.data + transport, *b = packet->data + transport;

	return load32(b + TCP_SEQUENCE) - load32(a + TCP_SEQUENCE) == c->len - c->headers &&
	       same(a, b, 0, TCP_SEQUENCE) && same(a, b, TCP_ACK, TCP_FLAGS) &&
	       a[TCP_FLAGS] == (b[TCP_FLAGS] & ~TCP_PSH_BIT) &&
	       same(a, b, TCP_WINDOW, TCP_CHECKSUM) &&
	       same(a, b, TCP_URGENT, c->headers - transport);
}

static bool joins(const struct coalescer *c, const struct packet *packet, size_t headers)
{
	return c->count && headers == c->headers && packet->ip.len <= c->first.ip.len &&
	       c->len + packet->ip.len - headers <= UINT16_MAX && ip_follows(c, packet) &&
	       tcp_follows(c, packet) && (c->count > 1 || intact(&c->first)) && intact(packet);
}

static void describe_whole(struct coalescer *c)
{
	const struct ip_header *ip = &c->first.ip;

	ip_set_length(c->first.data, c->len);
	store16(c->first.data + ip->transport + TCP_CHECKSUM,
	        ip_pseudo_sum(ip, c->len - ip->transport));
	c->first.offload = (struct virtio_net_hdr){
	        .flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
	        .gso_type = ip->source.afi == AFI_IPV4 ? VIRTIO_NET_HDR_GSO_TCPV4
	                                               : VIRTIO_NET_HDR_GSO_TCPV6,
	        .hdr_len = (uint16_t)c->headers,
	        .gso_size = (uint16_t)(ip->len - c->headers),
	        .csum_start = (uint16_t)ip->transport,
	        .csum_offset = TCP_CHECKSUM,
	};
}

void coalesce_flush(struct coalescer *c)
{
	if (!c->count)
		return;
	if (c->count > 1)
		describe_whole(c);
	c->parts[0] = (struct iovec){&c->first.offload, sizeof(c->first.offload)};
	c->write(c->ctx, c->parts, c->count);
	c->count = 0;
}

void coalesce_add(struct coalescer *c, const struct packet *packet)
{
	size_t headers = plain_headers(packet), len = packet->ip.len;
	size_t flags = packet->ip.transport + TCP_FLAGS;

	if (joins(c, packet, headers)) {
		c->parts[++c->count] = (struct iovec){packet->data + headers, len - headers};
		c->len += len - headers;
		c->first.data[flags] = packet->data[flags];
	} else {
		coalesce_flush(c);
		c->first = *packet;
		c->parts[++c->count] = (struct iovec){packet->data, len};
		c->headers = headers;
		c->len = len;
	}
	if (!headers || packet->data[flags] & TCP_PSH_BIT || len < c->first.ip.len ||
	    c->count == COALESCE_SEGMENTS)
		coalesce_flush(c);
}
