#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct reader r = reader_of(data, size);
	struct bulk_request request;
	struct bulk_reply reply;
	struct bulk_refusal refusal;

	if (bulk_request_parse(&r, &request))
		fuzz_check_filters(request.filters);
	r = reader_of(data, size);
	if (!bulk_reply_parse(&r, &reply))
		return 0;
	while (reply.refusals.count)
		assert(bulk_refusals_next(&reply.refusals, &refusal));
	fuzz_check_records(reply.records);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct bulk_refusal refusal = {BULK_FILTER_BAD, fuzz_sample_filter(prng)};
	struct record record;

	if (prng_percent(prng, 50)) {
		bulk_request_put(w, &(struct bulk_request){.id = 1}, &refusal.filter, 1);
		return;
	}
	sample_record(prng, &record);
	bulk_reply_begin(w, &(struct bulk_reply){.id = 1}, &refusal, prng_below(prng, 2));
	if (prng_percent(prng, 50))
		sample_wrapped_record(prng, w, 4);
	bulk_reply_add(w, &record);
}
