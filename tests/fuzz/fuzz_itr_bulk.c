/* premap-itr's side of a subscription and of a bulk connection. */
#include "tests/fuzz/moves.h"

static const char text[] =
        "itr-id = 9  cache-size = 8\n"
        "map-resolver \"" SCRIPT_SERVER "\" {\n"
        "  key = \"sesame\"  subscribe = {\"10.2.0.0/16\"}  bulk = {\"AS64502\"}\n"
        "}\n";

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static void *conf;

	play_against_itr(text, &conf, data, size);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	step_put(w, STEP_DATAGRAM, move_subscribe_ack, prng);
	step_put(w, STEP_STREAM, move_bulk_reply, prng);
	step_put(w, STEP_STREAM, move_bulk_reply, prng);
	step_put(w, STEP_STREAM, move_bulk_reply, prng);
	step_put(w, STEP_DATAGRAM, move_reply, prng);
}
