#include "router/forward/segment.h"

static bool is_many(const struct packet *packet)
{
	return packet->offload.gso_type != VIRTIO_NET_HDR_GSO_NONE;
}

static bool can_cut(const struct packet *packet)
{
	const struct virtio_net_hdr *offload = &packet->offload;
	size_t headers = packet_tcp_headers(packet);

	return headers && headers <= SEGMENT_HEADERS_MAX && offload->gso_size &&
	       offload->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM &&
	       offload->csum_start == packet->ip.transport;
}

bool segment_prepare(struct packet *packet)
{
	struct virtio_net_hdr *offload = &packet->offload;
	size_t start = offload->csum_start, field = start + offload->csum_offset;

	if (is_many(packet))
		return can_cut(packet);
	if (!(offload->flags & VIRTIO_NET_HDR_F_NEEDS_CSUM))
		return true;
	if (start < packet->ip.transport || field + 2 > packet->ip.len)
		return false;
	uint16_t checksum = ~ip_sum(0, packet->data + start, packet->ip.len - start);

	store16(packet->data + field, checksum ? checksum : 0xffff); /* to UDP, 0 means none */
	offload->flags = 0;
	return true;
}

size_t segment_size(const struct packet *packet)
{
	if (!is_many(packet))
		return packet->ip.len;
	return MIN(packet->ip.len, packet_tcp_headers(packet) + packet->offload.gso_size);
}

/* Writes the headers of one segment, and returns its payload. */
static struct iovec cut(const struct packet *packet, size_t headers, size_t index, uint8_t *out)
{
	const struct ip_header *ip = &packet->ip;
	size_t offset = index * packet->offload.gso_size, left = ip->len - headers - offset;
	size_t len = MIN(left, packet->offload.gso_size), tcp_size = headers - ip->transport;
	uint8_t *tcp = out + ip->transport, *payload = packet->data + headers + offset;
	/* The checksum field holds the pseudo-header's sum, with the length of the whole. */
	uint32_t sum = (uint16_t) ~(ip->len - ip->transport) + (uint32_t)(tcp_size + len);

	memcpy(out, packet->data, headers);
	if (ip->source.afi == AFI_IPV4)
		store16(out + IPV4_ID, load16(out + IPV4_ID) + (uint32_t)index);
	ip_set_length(out, headers + len);
	store32(tcp + TCP_SEQUENCE, load32(tcp + TCP_SEQUENCE) + (uint32_t)offset);
	if (len < left)
		tcp[TCP_FLAGS] &= ~(TCP_FIN_BIT | TCP_PSH_BIT);
	store16(tcp + TCP_CHECKSUM, ~ip_sum(ip_sum(sum, tcp, tcp_size), payload, len));
	return (struct iovec){payload, len};
}

bool segment_batch(const struct packet *packet, uint32_t iid, size_t first, struct batch *batch)
{
	size_t headers = is_many(packet) ? packet_tcp_headers(packet) : 0;
	size_t total = headers ? (packet->ip.len - headers - 1) / packet->offload.gso_size + 1 : 1;

	if (first >= total)
		return false;
	batch->size = DATA_HEADER_SIZE + segment_size(packet);
	batch->count = MIN(total - first, MIN(BATCH_DATAGRAMS, MAX(BATCH_BYTES / batch->size, 1)));
	for (size_t i = 0; i < batch->count; i++) {
		struct writer w = WRITER_OF(batch->headers[i]);

		data_header_put(&w, iid);
		batch->parts[i][0] = (struct iovec){w.data, w.len + headers};
		batch->parts[i][1] = headers ? cut(packet, headers, first + i, w.data + w.len)
		                             : (struct iovec){packet->data, packet->ip.len};
	}
	return true;
}
