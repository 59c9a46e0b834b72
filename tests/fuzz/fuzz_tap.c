#include "cli/tap/decoder.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/frame.h"

static void on_found(void *ctx UNUSED, const struct trigger *trigger, usec time UNUSED)
{
	assert(trigger->name.len && (trigger->client.addr.afi || trigger->opted_out) &&
	       !trigger->token);
}

/* The input is a link type, then frames, each after a pause in seconds and a length. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct decoder decoder = {.dns_port = 53, .found = on_found};
	struct reader r = reader_of(data, size);
	usec time = 0;

	decoder.link_type = get_u16(&r);
	decoder_start(&decoder);
	while (reader_left(&r)) {
		time += get_u8(&r) * SECOND;
		struct reader frame = get_reader(&r, get_u8(&r));

		decoder_take(&decoder, time, frame.data, frame.len);
	}
	decoder_finish(&decoder);
	assert(!decoder.fragments.bytes && !decoder.streams.table.bytes);
	return 0;
}

/* One query in two fragments or in two segments. */
void fuzz_seed(struct writer *w, struct prng *prng)
{
	static const uint8_t query[] = "\0\23\0\1\1\0\0\1\0\0\0\0\0\0\1a\0\0\1\0\1";
	struct frame_spec spec = {.link = DLT_EN10MB,
	                          .tags = prng_below(prng, 3),
	                          .pppoe = prng_percent(prng, 25),
	                          .ipv6 = prng_percent(prng, 50),
	                          .tcp = prng_percent(prng, 50)};
	struct reader whole = spec.tcp ? reader_of(query, 21) : reader_of(query + 2, 19);

	put_u16(w, spec.link);
	for (size_t piece = 0; piece < 2; piece++) {
		size_t at = w->len + 2;

		put_u16(w, 0);
		frame_put(w, &spec, whole, 16 * piece, 16);
		patch_uint(w, at - 1, w->len - at, 1);
	}
}
