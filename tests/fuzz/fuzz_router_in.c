#include "router/forward/coalesce.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/frame.h"
#include "wire/data.h"

#define PACKETS_MAX 80

static size_t waiting;

static void check_joined(void *ctx UNUSED, const struct iovec *parts, size_t packets)
{
	static uint8_t bytes[PACKET_MAX];
	struct writer w = WRITER_OF(bytes);
	struct ip_header ip;

	for (size_t i = 1; i <= packets; i++)
		put_bytes(&w, parts[i].iov_base, parts[i].iov_len);
	assert(ip_parse(bytes, w.len, &ip) && ip.len == w.len);
	waiting -= packets;
}

/* No fuzzer would guess them, and segments with wrong ones are not joined. */
static void mend_checksums(const struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;
	uint8_t *tcp = packet->data + ip->transport;
	size_t len = ip->len - ip->transport;

	ip_set_length(packet->data, ip->len);
	if (!packet_tcp_headers(packet))
		return;
	store16(tcp + TCP_CHECKSUM, 0);
	store16(tcp + TCP_CHECKSUM, ~(uint32_t)ip_sum(ip_pseudo_sum(ip, len), tcp, len));
}

/* The input is encapsulated packets, each after its length. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct coalescer coalescer = {.write = check_joined};
	struct reader all = reader_of(data, size);
	uint8_t *copies[PACKETS_MAX];
	size_t count = 0;
	uint32_t iid;

	while (count < PACKETS_MAX && reader_left(&all)) {
		struct reader r = get_reader(&all, get_u8(&all));

		if (!data_header_parse(&r, &iid))
			continue;
		size_t len = reader_left(&r);
		struct packet packet = {.data = copies[count++] = malloc(MAX(len, 1))};

		get_bytes(&r, packet.data, len);
		if (!ip_parse(packet.data, len, &packet.ip))
			continue;
		mend_checksums(&packet);
		ip_rewrite(packet.data, &packet.ip, packet.ip.class, 9);
		waiting++;
		coalesce_add(&coalescer, &packet);
	}
	coalesce_flush(&coalescer);
	assert(!waiting);
	while (count)
		free(copies[--count]);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct frame_spec spec = {DLT_RAW, .ipv6 = prng_percent(prng, 50), .tcp = true};

	for (size_t offset = 0; offset < 96; offset += 32) {
		size_t at = w->len + 1;

		put_u8(w, 0);
		data_header_put(w, 7);
		frame_put(w, &spec, reader_of(sample_key.bytes, SECRET_MAX), offset, 32);
		patch_uint(w, at - 1, w->len - at, 1);
	}
}
