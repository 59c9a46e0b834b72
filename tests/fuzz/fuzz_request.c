#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/hex.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static uint8_t bytes[FUZZ_ROOM];
	static struct question questions[UINT8_MAX];
	struct reader r = reader_of(data, size);
	struct writer w = WRITER_OF(bytes);
	struct map_request request;

	if (!map_request_parse(&r, &request))
		return 0;
	size_t count = request.questions.count;

	for (size_t i = 0; i < count; i++)
		assert(questions_next(&request.questions, &questions[i]));
	map_request_put(&w, &request, questions, count);
	r = reader_of(bytes, w.len);
	assert(map_request_parse(&r, &request) && !reader_left(&r));
	return 0;
}

/* A Source-EID, two ITR-RLOCs and a record, each in a form of RFC 8060 or RFC 9735. */
static void put_wrapped_request(struct writer *w, struct prng *prng)
{
	put_hex(w, "10000101 0000000000000007");
	for (int i = 0; i < 3; i++)
		sample_wrapped_address(prng, w);
	put_hex(w, "00 18");
	sample_wrapped_address(prng, w);
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct map_request request;
	struct question question;

	if (prng_percent(prng, 30)) {
		put_wrapped_request(w, prng);
		return;
	}
	sample_request(prng, &request);
	sample_question(prng, &question);
	request.has_id = question.notify = prng_percent(prng, 50);
	request.no_site_id = prng_percent(prng, 50);
	map_request_put(w, &request, &question, 1);
}
