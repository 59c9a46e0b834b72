/* Cutting TCP into segments, and joining them again. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include <netinet/in.h>

#include "router/forward/coalesce.h"
#include "router/forward/segment.h"
#include "tests/unit/support/prng.h"

#define TCP_SIZE 32

static struct prng prng = {1};
static uint8_t original[PACKET_MAX], wire[2 * PACKET_MAX], joined[PACKET_MAX];
static struct packet whole, segments[128];
static struct virtio_net_hdr joined_offload;
static size_t segment_count, joined_len, writes;

static uint8_t *tcp_of(const struct packet *packet)
{
	return packet->data + packet->ip.transport;
}

/* As the kernel hands it over. Sequence number and identification are about to wrap. */
static void make_whole(bool ipv6, size_t payload, uint16_t size)
{
	size_t transport = ipv6 ? IPV6_HEADER_SIZE : IPV4_HEADER_SIZE;
	size_t len = transport + TCP_SIZE + payload;
	static const uint8_t starts[2][10] = {{0x45, 0, 0, 0, 0xff, 0xfe, 0, 0, 64, 6},
	                                      {0x60, 1, 2, 3, 0, 0, 6, 64}};

	prng_fill(&prng, original, len);
	memcpy(original, starts[ipv6], sizeof(starts[0]));
	ip_set_length(original, len);
	whole = (struct packet){{VIRTIO_NET_HDR_F_NEEDS_CSUM,
	                         ipv6 ? VIRTIO_NET_HDR_GSO_TCPV6 : VIRTIO_NET_HDR_GSO_TCPV4,
	                         (uint16_t)(transport + TCP_SIZE), size, (uint16_t)transport,
	                         TCP_CHECKSUM},
	                        .data = original};
	assert_true(ip_parse(original, len, &whole.ip));
	store32(tcp_of(&whole) + TCP_SEQUENCE, UINT32_MAX - 2000);
	tcp_of(&whole)[TCP_OFFSET] = TCP_SIZE / 4 << 4;
	tcp_of(&whole)[TCP_FLAGS] = TCP_ACK_BIT | TCP_PSH_BIT;
	store16(tcp_of(&whole) + TCP_CHECKSUM, ip_pseudo_sum(&whole.ip, TCP_SIZE + payload));
}

static size_t gather(uint8_t *out, const struct iovec *parts, size_t count)
{
	size_t len = 0;

	for (size_t i = 0; i < count; len += parts[i++].iov_len)
		memcpy(out + len, parts[i].iov_base, parts[i].iov_len);
	return len;
}

static uint16_t tcp_sum(const struct packet *packet)
{
	size_t len = packet->ip.len - packet->ip.transport;

	return ip_sum(ip_pseudo_sum(&packet->ip, len), tcp_of(packet), len);
}

static void cut_up(void)
{
	static struct batch batch;
	uint8_t *at = wire;

	assert_true(segment_prepare(&whole));
	for (segment_count = 0; segment_batch(&whole, 7, segment_count, &batch);) {
		assert_true(batch.count * batch.size <= BATCH_BYTES);
		for (size_t i = 0; i < batch.count; i++) {
			struct packet *segment = &segments[segment_count++];
			size_t len = gather(at, batch.parts[i], 2);

			assert_true(len == batch.size ||
			            (len < batch.size && i + 1 == batch.count));
			assert_int_equal(load32(at + 4), 7 << 8);
			*segment = (struct packet){.data = at + DATA_HEADER_SIZE};
			assert_true(ip_parse(segment->data, len - DATA_HEADER_SIZE, &segment->ip));
			assert_int_equal(tcp_sum(segment), 0xffff);
			at += len;
		}
	}
}

static void on_write(UNUSED void *ctx, const struct iovec *parts, size_t packets)
{
	memcpy(&joined_offload, parts[0].iov_base, sizeof(joined_offload));
	joined_len = gather(joined, parts + 1, packets);
	writes++;
}

static size_t join(void)
{
	struct coalescer coalescer = {.write = on_write};

	writes = 0;
	for (size_t i = 0; i < segment_count; i++)
		coalesce_add(&coalescer, &segments[i]);
	coalesce_flush(&coalescer);
	return writes;
}

static void test_joining_undoes_cutting(UNUSED void **state)
{
	for (int round = 0; round < 300; round++) {
		uint16_t size = (uint16_t)(1023 + prng_below(&prng, 8000));
		size_t payload = round < 2 ? 65535 - 72 : size + 1 + prng_below(&prng, 56000);

		make_whole(round % 2, payload, size);
		cut_up();
		assert_int_equal(segment_count, (payload + size - 1) / size);
		assert_int_equal(join(), 1);
		assert_int_equal(joined_len, whole.ip.len);
		assert_memory_equal(joined, original, joined_len);
		assert_memory_equal(&joined_offload, &whole.offload, sizeof(joined_offload));
	}
}

static void test_only_the_last_segment_ends_the_stream(UNUSED void **state)
{
	make_whole(false, 10000, 100);
	tcp_of(&whole)[TCP_FLAGS] |= TCP_FIN_BIT;
	cut_up();
	assert_int_equal(segment_count, 100);
	for (size_t i = 0; i < 99; i++)
		assert_int_equal(tcp_of(&segments[i])[TCP_FLAGS], TCP_ACK_BIT);
	assert_int_equal(tcp_of(&segments[99])[TCP_FLAGS], tcp_of(&whole)[TCP_FLAGS]);
	assert_int_equal(join(), 3); /* 64, 35 and the FIN */
}

static void test_damage_is_never_given_a_new_checksum(UNUSED void **state)
{
	for (size_t at = 0; at < 3 * (IPV4_HEADER_SIZE + TCP_SIZE + 40); at++) {
		make_whole(false, 120, 40);
		cut_up();
		struct packet *segment = &segments[at / segments[0].ip.len];

		segment->data[at % segment->ip.len] ^= 1;
		if (ip_parse(segment->data, segment->ip.len, &segment->ip))
			assert_true(join() > 1);
	}
}

static void test_segments_that_differ_stay_apart(UNUSED void **state)
{
	for (size_t at = 0; at < IPV6_HEADER_SIZE + TCP_SIZE; at++) {
		make_whole(true, 2000, 1000);
		cut_up();
		struct packet *last = &segments[1];
		uint8_t *checksum = tcp_of(last) + TCP_CHECKSUM;

		if (at == 4 || at == 5 || at / 2 == (size_t)(checksum - last->data) / 2)
			continue;
		last->data[at] ^= 1;
		assert_true(ip_parse(last->data, last->ip.len, &last->ip));
		store16(checksum, 0);
		store16(checksum, ~tcp_sum(last));
		assert_int_equal(join(), 2);
	}
}

static void test_a_single_packet_gets_its_checksum(UNUSED void **state)
{
	make_whole(true, 333, 0);
	whole.offload.gso_type = VIRTIO_NET_HDR_GSO_NONE;
	cut_up();
	assert_int_equal(segment_count, 1);
	assert_true(segment_prepare(&whole)); /* a second time changes nothing */
	assert_int_equal(tcp_sum(&whole), 0xffff);
}

static void test_offloads_that_do_not_fit_are_refused(UNUSED void **state)
{
	make_whole(false, 3000, 0);
	assert_false(segment_prepare(&whole));
	make_whole(false, 3000, 1000);
	whole.ip.protocol = IPPROTO_UDP;
	assert_false(segment_prepare(&whole));
	whole.offload.gso_type = VIRTIO_NET_HDR_GSO_NONE;
	whole.offload.csum_offset = TCP_SIZE + 2999;
	assert_false(segment_prepare(&whole));
	whole.offload.csum_start = whole.offload.csum_offset = 0;
	assert_false(segment_prepare(&whole));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
	        cmocka_unit_test(test_joining_undoes_cutting),
	        cmocka_unit_test(test_only_the_last_segment_ends_the_stream),
	        cmocka_unit_test(test_damage_is_never_given_a_new_checksum),
	        cmocka_unit_test(test_segments_that_differ_stay_apart),
	        cmocka_unit_test(test_a_single_packet_gets_its_checksum),
	        cmocka_unit_test(test_offloads_that_do_not_fit_are_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
