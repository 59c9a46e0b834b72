#include "tests/fuzz/fuzz.h"
#include "wire/ecm.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static uint8_t bytes[FUZZ_ROOM];
	struct reader r = reader_of(data, size);
	struct writer w = WRITER_OF(bytes);
	struct ecm ecm, again;

	if (!ecm_parse(&r, &ecm))
		return 0;
	ecm_put(&w, &ecm);
	r = reader_of(bytes, w.len);
	assert(ecm_parse(&r, &again) && again.message.len == ecm.message.len);
	assert(memcmp(again.message.data, ecm.message.data, ecm.message.len) == 0);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct endpoint end = {sample_addr(prng), LISP_CONTROL_PORT};

	ecm_put(w, &(struct ecm){end, end, reader_of(sample_key.bytes, sample_key.len)});
}
