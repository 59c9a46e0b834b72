/* premap-itr's side of a reliable session. */
#include "tests/fuzz/moves.h"

static const char text[] =
        "rlocs = {\"" SCRIPT_ROUTER "\"}  eids = {\"10.1.0.0/24\"}\n"
        "map-server \"" SCRIPT_SERVER "\" { key = \"sesame\"  reliable = true }\n";

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void *conf;

	play_against_itr(text, &conf, data, size);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	step_put(w, STEP_DATAGRAM, move_notify, prng);
	step_put(w, STEP_STREAM, move_refresh, prng);
	step_put(w, STEP_STREAM, move_reliable, prng);
	step_put(w, STEP_STREAM, move_reliable, prng);
}
