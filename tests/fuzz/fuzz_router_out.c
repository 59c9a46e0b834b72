#include "router/forward/segment.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/frame.h"

static void check_segments(const struct packet *packet)
{
	static struct batch batch;
	static uint8_t bytes[DATA_HEADER_SIZE + PACKET_MAX];
	struct ip_header ip;

	for (size_t done = 0; segment_batch(packet, 7, done, &batch); done += batch.count) {
		for (size_t i = 0; i < batch.count; i++) {
			struct writer w = WRITER_OF(bytes);

			put_bytes(&w, batch.parts[i][0].iov_base, batch.parts[i][0].iov_len);
			put_bytes(&w, batch.parts[i][1].iov_base, batch.parts[i][1].iov_len);
			assert(ip_parse(bytes + DATA_HEADER_SIZE, w.len - DATA_HEADER_SIZE, &ip));
			assert(ip.len == w.len - DATA_HEADER_SIZE &&
			       ip.len <= segment_size(packet));
		}
	}
}

/* The input is what the TUN device gives: an offload header, and a packet. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	uint8_t error[IPV6_MTU_MIN];
	struct reader r = reader_of(data, size);
	struct writer w = WRITER_OF(error);
	struct packet packet;

	get_bytes(&r, &packet.offload, sizeof(packet.offload));
	size_t len = reader_left(&r);

	packet.data = malloc(MAX(len, 1));
	get_bytes(&r, packet.data, len);
	if (ip_parse(packet.data, len, &packet.ip)) {
		ip_flow_hash(1, packet.data, &packet.ip);
		if (ip_error_allowed(packet.data, &packet.ip))
			ip_error_put(&w, IP_ERROR_TOO_BIG, 1400, &packet.ip.source, packet.data,
			             &packet.ip);
		assert(!w.full);
		if (segment_prepare(&packet))
			check_segments(&packet);
	}
	free(packet.data);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct frame_spec spec = {DLT_RAW, .ipv6 = prng_percent(prng, 50),
	                          .tcp = prng_percent(prng, 75)};
	struct virtio_net_hdr offload = {.flags = VIRTIO_NET_HDR_F_NEEDS_CSUM,
	                                 .gso_size = 100,
	                                 .csum_start = !spec.ipv6 ? 20
	                                               : spec.tcp ? 40
	                                                          : 56,
	                                 .csum_offset = spec.tcp ? 16 : 6};

	if (spec.tcp)
		offload.gso_type = spec.ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4;
	put_bytes(w, &offload, sizeof(offload));
	frame_put(w, &spec, reader_of(sample_key.bytes, SECRET_MAX), 0, SIZE_MAX);
}
