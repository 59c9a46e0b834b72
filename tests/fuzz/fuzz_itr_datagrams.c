/* premap-itr's control port and its trigger listener. */
#include "tests/fuzz/moves.h"

static const char text[] =
        "rlocs = {\"" SCRIPT_ROUTER "\"}  eids = {\"10.1.0.0/24\"}\n"
        "cache-size = 4  triggers { enable = true  from = {\"" SCRIPT_SERVER "\"} }\n"
        "map-resolver \"" SCRIPT_SERVER "\" { names = true }\n";

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void *conf;

	play_against_itr(text, &conf, data, size);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	step_put(w, STEP_DATAGRAM, move_trigger, prng);
	step_put(w, STEP_DATAGRAM, move_reply, prng);
	step_put(w, STEP_DATAGRAM, move_trigger, prng);
	step_put(w, STEP_DATAGRAM, move_reply, prng);
	step_put(w, STEP_DATAGRAM, move_request, prng);
}
