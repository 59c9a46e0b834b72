#include "cli/tap/ip.h"

#include <netinet/ip.h>

static void addresses_get(struct reader *r, enum afi afi, struct ip_packet *packet)
{
	packet->from.afi = packet->to.afi = (uint8_t)afi;
	get_bytes(r, packet->from.bytes, afi_size(afi));
	get_bytes(r, packet->to.bytes, afi_size(afi));
}

static void ipv4_get(struct reader *r, size_t header_len, struct ip_packet *packet)
{
	get_span(r, 1);
	size_t len = get_u16(r);

	packet->id = get_u16(r);
	unsigned fragment = get_u16(r);

	packet->offset = 8 * (fragment & IP_OFFMASK);
	packet->more = fragment & IP_MF;
	packet->protocol = (uint8_t)get_u16(r);
	get_span(r, 2);
	addresses_get(r, AFI_IPV4, packet);
	if (header_len < sizeof(struct iphdr) || (len && len < header_len))
		reader_fail(r, WIRE_MALFORMED);
	get_span(r, header_len - sizeof(struct iphdr));
	/* Segmentation offload may leave the length unset. */
	packet->payload = len ? get_reader(r, len - header_len) : get_rest(r);
}

static void extensions_skip(struct ip_packet *packet)
{
	struct reader *r = &packet->payload;

	while (reader_ok(r) &&
	       (packet->protocol == IPPROTO_HOPOPTS || packet->protocol == IPPROTO_ROUTING ||
	        packet->protocol == IPPROTO_DSTOPTS)) {
		packet->protocol = get_u8(r);
		get_span(r, 6 + 8 * (size_t)get_u8(r));
	}
}

static void ipv6_get(struct reader *r, struct ip_packet *packet)
{
	get_span(r, 3);
	size_t len = get_u16(r);

	packet->protocol = get_u8(r);
	get_span(r, 1);
	addresses_get(r, AFI_IPV6, packet);
	packet->payload = get_reader(r, len);
	extensions_skip(packet);
	if (packet->protocol == IPPROTO_FRAGMENT) {
		packet->protocol = (uint8_t)(get_u16(&packet->payload) >> 8);
		unsigned fragment = get_u16(&packet->payload);

		packet->offset = fragment & ~7U;
		packet->more = fragment & 1;
		packet->id = get_u32(&packet->payload);
	}
	if (!reader_ok(&packet->payload))
		reader_fail(r, WIRE_MALFORMED);
}

bool ip_packet_parse(struct reader *r, struct ip_packet *packet)
{
	size_t first = get_u8(r);

	*packet = (struct ip_packet){0};
	if (first >> 4 == 4)
		ipv4_get(r, 4 * (first & 0xf), packet);
	else if (first >> 4 == 6)
		ipv6_get(r, packet);
	else
		reader_fail(r, WIRE_MALFORMED);
	return reader_ok(r);
}

bool ip_reassemble(struct assemblies *fragments, struct ip_packet *packet, usec now,
                   uint8_t whole[UINT16_MAX])
{
	struct assembly_key key = {packet->from, packet->to, packet->protocol, packet->id};
	struct assembly *datagram = assembly_get(fragments, &key, now);
	size_t end = packet->offset + reader_left(&packet->payload);

	if (end > UINT16_MAX ||
	    !assembly_add(fragments, datagram, packet->offset, packet->payload)) {
		*fragments->abandoned += !datagram->run_count;
		assembly_free(fragments, datagram);
		return false;
	}
	if (!packet->more) {
		datagram->known = true;
		datagram->mark = (uint32_t)end;
	}
	struct reader front = assembly_front(datagram);

	if (!datagram->known || front.len < datagram->mark)
		return false;
	get_bytes(&front, whole, datagram->mark);
	packet->payload = reader_of(whole, datagram->mark);
	packet->offset = 0;
	packet->more = false;
	assembly_consume(fragments, datagram, front.len);
	assembly_free(fragments, datagram);
	if (packet->to.afi == AFI_IPV6)
		extensions_skip(packet);
	return true;
}
