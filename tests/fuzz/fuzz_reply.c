#include "tests/fuzz/fuzz.h"
#include "wire/reply.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader r = reader_of(data, size);
	struct map_reply reply;

	if (map_reply_parse(&r, &reply))
		fuzz_check_records(reply.records);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct record record;

	sample_record(prng, &record);
	map_reply_begin(w, prng_next(prng), false);
	if (prng_percent(prng, 50))
		sample_wrapped_record(prng, w, 0);
	map_reply_add(w, &record);
}
