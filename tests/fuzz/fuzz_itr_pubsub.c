/* premap-itr as a subscriber by RFC 9437. */
#include "tests/fuzz/moves.h"

static const char text[] =
        "rlocs = {\"" SCRIPT_ROUTER "\"}  cache-size = 4\n"
        "map-resolver \"" SCRIPT_SERVER "\" {\n"
        "  key = \"sesame\"  pubsub = true  pubsub-prefixes = {\"10.2.0.0/24\"}\n"
        "}\n";

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void *conf;

	play_against_itr(text, &conf, data, size);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	for (int i = 0; i < 4; i++)
		step_put(w, STEP_DATAGRAM, move_publication, prng);
	step_put(w, STEP_DATAGRAM, move_reply, prng);
}
