#include "tests/fuzz/fuzz.h"

static bool parse(struct reader r, struct reliable_message *message)
{
	struct reliable_frame frame;

	return reliable_frame_parse(&r, &frame) && reliable_message_parse(&frame, message) == 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static uint8_t bytes[FUZZ_ROOM];
	struct writer w = WRITER_OF(bytes);
	struct reliable_message message, again;

	if (!parse(reader_of(data, size), &message))
		return 0;
	reliable_message_put(&w, &message);
	assert(parse(reader_of(bytes, w.len), &again));
	assert(again.type == message.type && again.code == message.code &&
	       again.bare == message.bare);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	uint8_t inner[2048];
	struct writer inner_writer = WRITER_OF(inner);
	struct reliable_message message;

	sample_reliable(prng, &message, &inner_writer);
	reliable_message_put(w, &message);
}
