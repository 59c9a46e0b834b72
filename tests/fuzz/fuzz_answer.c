#include "tests/fuzz/fuzz.h"
#include "wire/answer.h"

/* The input is records: a flag, an 8-bit type, then the owner and the data, each with a length. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct answer answer;
	struct reader r = reader_of(data, size);

	answer_reset(&answer);
	while (reader_left(&r)) {
		bool additional = get_u8(&r) & 1;
		uint8_t type = get_u8(&r);
		struct reader owner = get_reader(&r, get_u8(&r));
		struct reader rdata = get_reader(&r, get_u8(&r));

		answer_take(&answer, &(struct answer_record){additional, owner.data, rdata.data,
		                                             owner.len, rdata.len, type, 60});
	}
	assert(answer.count <= size / 4);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	static const char service[] = "\0\101\3\1a\0\13\0\1\0\0\4\0\4\12\2\0\1";
	static const char exchange[] = "\0\17\3\1b\0\5\0\1\1a\0";
	static const char address[] = "\1\1\3\1a\0\4\12\2\0\2";

	if (prng_percent(prng, 50))
		put_bytes(w, service, sizeof(service) - 1);
	else
		put_bytes(w, exchange, sizeof(exchange) - 1);
	put_bytes(w, address, sizeof(address) - 1);
}
