#include "tests/fuzz/fuzz.h"
#include "wire/trigger.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct answer answer, other;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct reader r = reader_of(data, size);
	struct writer w = WRITER_OF(bytes);
	struct trigger trigger, again;
	struct trigger_status status;

	trigger_status_parse(&r, &status);
	if (trigger_parse(data, size, &trigger, &answer) != TRIGGER_GOOD)
		return 0;
	size_t taken = trigger_put(&w, &trigger, size);

	assert(trigger_parse(bytes, w.len, &again, &other) == TRIGGER_GOOD);
	assert(again.form == trigger.form && again.token == trigger.token);
	assert(name_equal(&again.name, &trigger.name) && again.addr_count <= taken);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	struct addr addrs[] = {sample_addr(prng), sample_addr(prng)};
	struct trigger trigger = {.form = prng_below(prng, 4),
	                          .token = token_make(TOKEN_READY, 1),
	                          .qtype = DNS_A,
	                          .client = prefix_subnet(0, addrs),
	                          .addrs = addrs,
	                          .addr_count = ARRAY_LEN(addrs)};

	sample_name(prng, &trigger.name);
	trigger_put(w, &trigger, prng_next(prng));
}
