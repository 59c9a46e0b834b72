#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct filter filter, again;

	if (filter_parse(data, size, &filter)) {
		assert(filter.kind == FILTER_MALFORMED || filter.kind == FILTER_UNKNOWN);
		return 0;
	}
	struct filter_bytes sent = filter_encode(&filter);
	struct name_text shown = filter_text(&filter);

	assert(!filter_parse(sent.bytes, sent.len, &again) && filter_equal(&filter, &again));
	assert(!filter_parse((uint8_t *)shown.s, strlen(shown.s), &again));
	assert(filter_equal(&filter, &again));
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct filter_bytes filter = fuzz_sample_filter(prng);

	put_bytes(w, filter.bytes, filter.len);
}
