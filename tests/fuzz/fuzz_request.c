#include "tests/fuzz/fuzz.h"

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

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct map_request request;
	struct question question;

	sample_request(prng, &request);
	sample_question(prng, &question);
	map_request_put(w, &request, &question, 1);
}
