#include "wire/ip.h"

#include <netinet/icmp6.h>
#include <netinet/in.h>
#include <netinet/ip.h>
#include <netinet/ip_icmp.h>

#include "wire/flow.h"

#define ERROR_HEADER_SIZE 8
#define ERROR_IPV4_MAX 576 /* RFC 1812, 4.3.2.3 */

static void addresses_get(struct reader *r, enum afi afi, struct ip_header *ip)
{
	ip->source.afi = ip->destination.afi = (uint8_t)afi;
	get_bytes(r, ip->source.bytes, afi_size(afi));
	get_bytes(r, ip->destination.bytes, afi_size(afi));
}

/* For this and ipv6_get(), the caller has read the header's first 16 bits. */
static void ipv4_get(struct reader *r, unsigned first, struct ip_header *ip)
{
	ip->transport = (size_t)4 * (first >> 8 & 0xf);
	ip->class = (uint8_t)first;
	ip->len = get_u16(r);
	ip->id = get_u16(r);
	uint16_t field = get_u16(r);

	ip->dont_fragment = field & IP_DF;
	ip->more_fragments = field & IP_MF;
	ip->offset = (uint16_t)(8 * (field & IP_OFFMASK));
	ip->fragment = field & (IP_MF | IP_OFFMASK);
	ip->later_fragment = ip->offset;
	ip->ttl = get_u8(r);
	ip->protocol = get_u8(r);
	get_span(r, 2); /* checksum */
	addresses_get(r, AFI_IPV4, ip);
	if (ip->transport < IPV4_HEADER_SIZE || (ip->len && ip->len < ip->transport))
		reader_fail(r, WIRE_MALFORMED);
	get_span(r, ip->transport - IPV4_HEADER_SIZE); /* options */
}

static void ipv6_get(struct reader *r, unsigned first, struct ip_header *ip)
{
	ip->transport = IPV6_HEADER_SIZE;
	ip->class = (uint8_t)(first >> 4);
	get_span(r, 2); /* the rest of the flow label */
	ip->len = IPV6_HEADER_SIZE + get_u16(r);
	ip->protocol = get_u8(r);
	ip->ttl = get_u8(r);
	ip->dont_fragment = true;
	addresses_get(r, AFI_IPV6, ip);
}

bool ip_header_get(struct reader *r, struct ip_header *ip)
{
	*ip = (struct ip_header){0};
	/* No header is shorter. Knowing that, the compiler drops the check of each field. */
	if (reader_left(r) < IPV4_HEADER_SIZE) {
		reader_fail(r, WIRE_SHORT);
		return false;
	}
	unsigned first = get_u16(r);

	if (first >> 12 == 4)
		ipv4_get(r, first, ip);
	else if (first >> 12 == 6)
		ipv6_get(r, first, ip);
	else
		reader_fail(r, WIRE_MALFORMED);
	return reader_ok(r);
}

bool ip_extension_get(struct reader *r, struct ip_header *ip)
{
	uint8_t kind = ip->protocol;

	if (ip->source.afi != AFI_IPV6 || (kind != IPPROTO_HOPOPTS && kind != IPPROTO_ROUTING &&
	                                   kind != IPPROTO_DSTOPTS && kind != IPPROTO_FRAGMENT))
		return false;
	ip->protocol = get_u8(r);
	size_t units = get_u8(r);

	if (kind == IPPROTO_FRAGMENT) {
		uint16_t field = get_u16(r);

		ip->fragment = true;
		ip->more_fragments = field & 1;
		ip->offset = field & ~7U;
		ip->later_fragment = ip->offset;
		ip->id = get_u32(r);
	} else {
		get_span(r, 6 + 8 * units);
	}
	return reader_ok(r);
}

/* Every forwarded packet passes here. With its steps inlined, the reader stays in registers. */
__attribute__((flatten)) bool ip_parse(const uint8_t *packet, size_t len, struct ip_header *ip)
{
	struct reader r = reader_of(packet, len);

	if (!ip_header_get(&r, ip))
		return false;
	while (!ip->later_fragment && ip_extension_get(&r, ip))
		ip->transport = r.at;
	return reader_ok(&r) && ip->transport <= ip->len && ip->len <= len;
}

void ip_rewrite(uint8_t *packet, struct ip_header *ip, uint8_t class, uint8_t ttl)
{
	struct writer w = {.data = packet, .len = ip->len};

	if (class == ip->class && ttl == ip->ttl)
		return;
	if (ip->source.afi == AFI_IPV4) {
		/* RFC 1624, equation 3 */
		uint32_t sum = (uint16_t) ~(packet[10] << 8 | packet[11]);

		sum += (uint16_t) ~(ip->ttl << 8 | ip->class) + (ttl << 8 | class);
		patch_uint(&w, 1, class, 1);
		patch_uint(&w, 8, ttl, 1);
		patch_uint(&w, 10, (uint16_t)~ip_sum(sum, NULL, 0), 2);
	} else {
		patch_uint(&w, 0, 0x6000 | class << 4 | (packet[1] & 0xf), 2);
		patch_uint(&w, 7, ttl, 1);
	}
	ip->class = class;
	ip->ttl = ttl;
}

void ip_set_length(uint8_t *packet, size_t len)
{
	struct writer w = {.data = packet, .len = IPV4_HEADER_SIZE};

	if (packet[0] >> 4 == 6) {
		patch_uint(&w, 4, len - IPV6_HEADER_SIZE, 2);
		return;
	}
	patch_uint(&w, 2, len, 2);
	patch_uint(&w, 10, 0, 2);
	patch_uint(&w, 10, (uint16_t)~ip_sum(0, packet, (size_t)4 * (packet[0] & 0xf)), 2);
}

static struct reader transport_of(const uint8_t *packet, const struct ip_header *ip)
{
	return reader_of(packet + ip->transport, ip->len - ip->transport);
}

uint64_t ip_flow_hash(uint64_t seed, const uint8_t *packet, const struct ip_header *ip)
{
	struct reader r = transport_of(packet, ip);
	bool has_ports =
	        !ip->fragment && (ip->protocol == IPPROTO_TCP || ip->protocol == IPPROTO_UDP ||
	                          ip->protocol == IPPROTO_SCTP);
	uint32_t source[4], destination[4];

	memcpy(source, ip->source.bytes, sizeof(source));
	memcpy(destination, ip->destination.bytes, sizeof(destination));
	return flow_hash(seed, source, destination, has_ports ? ip->protocol : 0,
	                 has_ports ? get_u32(&r) : 0);
}

static uint16_t fold(uint64_t sum)
{
	while (sum >> 16)
		sum = (sum & 0xffff) + (sum >> 16);
	return (uint16_t)sum;
}

typedef uint64_t lanes __attribute__((vector_size(16)));

/* Every forwarded byte passes here. Byte order does not matter until the end (RFC 1071, 2). */
uint16_t ip_sum(uint32_t sum, const uint8_t *data, size_t len)
{
	lanes low = {0}, high = {0}, a, b;
	uint32_t word;

	for (; len >= 2 * sizeof(a); data += 2 * sizeof(a), len -= 2 * sizeof(a)) {
		memcpy(&a, data, sizeof(a));
		memcpy(&b, data + sizeof(a), sizeof(b));
		low += (a & UINT32_MAX) + (b & UINT32_MAX);
		high += (a >> 32) + (b >> 32);
	}
	uint64_t native = low[0] + low[1] + high[0] + high[1], total = sum;

	for (; len >= sizeof(word); data += sizeof(word), len -= sizeof(word)) {
		memcpy(&word, data, sizeof(word));
		native += word;
	}
	for (size_t i = 0; i < len; i++)
		total += (uint32_t)data[i] << (i % 2 ? 0 : 8);
	return fold(total + ntohs(fold(native)));
}

uint16_t ip_pseudo_sum(const struct ip_header *ip, size_t len)
{
	size_t size = afi_size(ip->source.afi);

	return ip_sum(ip_sum((uint32_t)len + ip->protocol, ip->source.bytes, size),
	              ip->destination.bytes, size);
}

bool ip_error_allowed(const uint8_t *packet, const struct ip_header *ip)
{
	struct reader r = transport_of(packet, ip);
	uint8_t type = get_u8(&r);

	if (ip->later_fragment || !addr_is_unicast(&ip->source) ||
	    !addr_is_unicast(&ip->destination))
		return false;
	if (ip->protocol == IPPROTO_ICMP)
		return reader_ok(&r) && ICMP_INFOTYPE(type);
	if (ip->protocol == IPPROTO_ICMPV6)
		return type & ICMP6_INFOMSG_MASK && type != ND_REDIRECT;
	return true;
}

void ip_header_put(struct writer *w, const struct ip_header *ip)
{
	if (ip->destination.afi == AFI_IPV4) {
		put_u8(w, 0x45);
		put_u8(w, ip->class);
		put_u32(w, 0);
		put_u16(w, ip->dont_fragment ? IP_DF : 0);
		put_u8(w, ip->ttl);
		put_u8(w, ip->protocol);
		put_u16(w, 0);
	} else {
		put_u32(w, 6U << 28 | (uint32_t)ip->class << 20);
		put_u16(w, 0);
		put_u8(w, ip->protocol);
		put_u8(w, ip->ttl);
	}
	put_bytes(w, ip->source.bytes, afi_size(ip->destination.afi));
	put_bytes(w, ip->destination.bytes, afi_size(ip->destination.afi));
}

void ip_error_put(struct writer *w, enum ip_error error, uint16_t mtu, const struct addr *from,
                  const uint8_t *packet, const struct ip_header *ip)
{
	static const uint8_t type_and_code[][2][2] = {
	        [IP_ERROR_UNREACHABLE] = {{ICMP_DEST_UNREACH, ICMP_HOST_UNREACH},
	                                  {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADDR}},
	        [IP_ERROR_PROHIBITED] = {{ICMP_DEST_UNREACH, ICMP_PKT_FILTERED},
	                                 {ICMP6_DST_UNREACH, ICMP6_DST_UNREACH_ADMIN}},
	        [IP_ERROR_TOO_BIG] = {{ICMP_DEST_UNREACH, ICMP_FRAG_NEEDED},
	                              {ICMP6_PACKET_TOO_BIG, 0}},
	};
	bool ipv6 = ip->source.afi == AFI_IPV6;
	struct ip_header reply = {*from,
	                          ip->source,
	                          .class = ipv6 ? 0 : IPTOS_PREC_INTERNETCONTROL,
	                          .ttl = IPDEFTTL,
	                          .dont_fragment = true,
	                          .protocol = ipv6 ? IPPROTO_ICMPV6 : IPPROTO_ICMP};
	size_t start = w->len;

	ip_header_put(w, &reply);
	size_t icmp = w->len;
	size_t room = (ipv6 ? IPV6_MTU_MIN : ERROR_IPV4_MAX) - (icmp - start) - ERROR_HEADER_SIZE;

	put_bytes(w, type_and_code[error][ipv6], 2);
	put_u16(w, 0);
	put_u32(w, error == IP_ERROR_TOO_BIG ? mtu : 0);
	put_bytes(w, packet, MIN(ip->len, room));
	if (w->full)
		return;
	uint16_t pseudo = ipv6 ? ip_pseudo_sum(&reply, w->len - icmp) : 0;

	patch_uint(w, icmp + 2, (uint16_t)~ip_sum(pseudo, w->data + icmp, w->len - icmp), 2);
	ip_set_length(w->data + start, w->len - start);
}
