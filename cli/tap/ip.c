#include "cli/tap/ip.h"

/* What follows a Fragment header can be read only once the datagram is whole. */
static void extensions_skip(struct ip_packet *packet)
{
	while (!ip_packet_is_fragment(packet) && ip_extension_get(&packet->payload, &packet->ip))
		;
}

bool ip_packet_parse(struct reader *r, struct ip_packet *packet)
{
	const struct ip_header *ip = &packet->ip;

	if (!ip_header_get(r, &packet->ip))
		return false;
	/* Segmentation offload may leave the length field at 0, which in IPv6 omits the header. */
	bool unset = ip->len == (ip->source.afi == AFI_IPV6 ? IPV6_HEADER_SIZE : 0);
	size_t len = unset ? reader_left(r) : ip->len - ip->transport;

	packet->cut = len > reader_left(r);
	packet->payload = get_reader(r, MIN(len, reader_left(r)));
	extensions_skip(packet);
	if (!reader_ok(&packet->payload))
		reader_fail(r, packet->cut ? WIRE_SHORT : WIRE_MALFORMED);
	return reader_ok(r);
}

bool ip_reassemble(struct assemblies *fragments, struct ip_packet *packet, usec now,
                   uint8_t whole[UINT16_MAX])
{
	struct ip_header *ip = &packet->ip;
	struct assembly_key key = {ip->source, ip->destination, ip->protocol, ip->id};
	struct assembly *datagram = assembly_get(fragments, &key, now);
	size_t end = ip->offset + reader_left(&packet->payload);

	if (end > UINT16_MAX || !assembly_add(fragments, datagram, ip->offset, packet->payload)) {
		*fragments->abandoned += !datagram->run_count;
		assembly_free(fragments, datagram);
		return false;
	}
	if (!ip->more_fragments) {
		datagram->known = true;
		datagram->mark = (uint32_t)end;
	}
	struct reader front = assembly_front(datagram);

	if (!datagram->known || front.len < datagram->mark)
		return false;
	get_bytes(&front, whole, datagram->mark);
	packet->payload = reader_of(whole, datagram->mark);
	ip->offset = 0;
	ip->more_fragments = false;
	assembly_consume(fragments, datagram, front.len);
	assembly_free(fragments, datagram);
	extensions_skip(packet);
	return true;
}
