/* An encapsulated packet's way in: both headers, the ICMP error about it, and coalescing. */
#include <netinet/in.h>

#include "base/mem.h"
#include "router/forward/coalesce.h"
#include "router/forward/segment.h"
#include "tests/fuzz/fuzz.h"

static void count_packets(void *ctx, UNUSED const struct iovec *parts, size_t packets)
{
	*(size_t *)ctx += packets;
}

static void check_error(const struct packet *packet)
{
	uint8_t bytes[IPV6_MTU_MIN];
	struct writer w = WRITER_OF(bytes);
	struct ip_header ip;

	ip_error_put(&w, IP_ERROR_TOO_BIG, 1400, &packet->ip.destination, packet->data,
	             &packet->ip);
	assert(ip_parse(bytes, w.len, &ip) && !ip_error_allowed(bytes, &ip));
}

/* As if the kernel had offered it as many segments. */
static void check_offloads(struct packet *packet, uint16_t segment_size)
{
	static struct batch batch;
	static uint8_t wire[BATCH_DATAGRAMS][sizeof(batch.headers[0]) + UINT8_MAX + 1];
	size_t written = 0;
	struct coalescer coalescer = {.write = count_packets, .ctx = &written};

	packet->offload = (struct virtio_net_hdr){VIRTIO_NET_HDR_F_NEEDS_CSUM,
	                                          VIRTIO_NET_HDR_GSO_TCPV4,
	                                          0,
	                                          segment_size,
	                                          (uint16_t)packet->ip.transport,
	                                          TCP_CHECKSUM};
	if (!segment_prepare(packet))
		return;
	store16(packet->data + packet->ip.transport + TCP_CHECKSUM,
	        ip_pseudo_sum(&packet->ip, packet->ip.len - packet->ip.transport));
	assert(segment_batch(packet, 0, 0, &batch));
	for (size_t i = 0; i < batch.count; i++) {
		struct packet segment = {.data = wire[i] + DATA_HEADER_SIZE};
		struct writer w = WRITER_OF(wire[i]);

		put_bytes(&w, batch.parts[i][0].iov_base, batch.parts[i][0].iov_len);
		put_bytes(&w, batch.parts[i][1].iov_base, batch.parts[i][1].iov_len);
		assert(ip_parse(segment.data, w.len - DATA_HEADER_SIZE, &segment.ip));
		coalesce_add(&coalescer, &segment);
	}
	coalesce_flush(&coalescer);
	assert(written == batch.count);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader r = reader_of(data, size);
	struct packet packet = {0};
	struct ip_header again;
	uint32_t iid;

	if (!data_header_parse(&r, &iid) || !ip_parse(data + r.at, reader_left(&r), &packet.ip))
		return 0;
	packet.data = memcpy(must_alloc(packet.ip.len), data + r.at, packet.ip.len);
	uint64_t flow = ip_flow_hash(1, packet.data, &packet.ip);

	ip_rewrite(packet.data, &packet.ip, data[1], data[2]);
	assert(ip_parse(packet.data, packet.ip.len, &again));
	assert(again.class == data[1] && again.ttl == data[2]);
	assert(ip_flow_hash(1, packet.data, &again) == flow);
	if (ip_error_allowed(packet.data, &packet.ip))
		check_error(&packet);
	check_offloads(&packet, data[3]);
	free(packet.data);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	static const uint8_t starts[2][10] = {{0x45, [9] = IPPROTO_TCP}, {0x60, [6] = IPPROTO_TCP}};
	bool ipv6 = prng_percent(prng, 50);
	size_t transport = ipv6 ? IPV6_HEADER_SIZE : IPV4_HEADER_SIZE, len = 200;

	data_header_put(w, prng_below(prng, 2));
	patch_uint(w, 3, 32, 1);
	uint8_t *packet = put_span(w, len);

	prng_fill(prng, packet, len);
	memcpy(packet, starts[ipv6], sizeof(starts[0]));
	packet[transport + TCP_OFFSET] = TCP_HEADER_SIZE / 4 << 4;
	packet[transport + TCP_FLAGS] = TCP_ACK_BIT;
	ip_set_length(packet, len);
}
