#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const struct secret other_key = {5, "other"};
	struct reader r = reader_of(data, size);
	struct map_register message;
	uint64_t stamp;

	if (!map_register_parse(&r, &message))
		return 0;
	fuzz_check_records(message.records);
	assert(!auth_verify(data, size, &message.auth, &other_key));
	assert(!seal_verify(data, size, &other_key, &stamp));
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct map_register message;
	struct record record;

	sample_register(prng, &message);
	sample_record(prng, &record);
	map_register_begin(w, &message);
	if (prng_percent(prng, 50))
		sample_wrapped_record(prng, w, 0);
	map_register_add(w, &message, &record);
	map_register_finish(w, &message, &sample_key);
}
