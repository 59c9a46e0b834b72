#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader r = reader_of(data, size);
	struct map_subscribe message;

	if (map_subscribe_parse(&r, &message)) {
		fuzz_check_filters(message.filters);
		assert(message.auth.at + message.auth.len <= size);
		assert(message.ack || message.redirect.afi == AFI_NONE);
	}
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct filter_bytes filter = fuzz_sample_filter(prng);
	struct map_subscribe message;

	sample_subscribe(prng, &message);
	map_subscribe_put(w, &message, &filter, 1, &sample_key);
}
