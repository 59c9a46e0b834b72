/* premap-ms's side of a reliable session. */
#include "tests/fuzz/moves.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	play_against_server(data, size);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	step_put(w, STEP_DATAGRAM, move_register, prng);
	step_put(w, STEP_STREAM, move_nothing, prng);
	step_put(w, STEP_STREAM, move_registration, prng);
	step_put(w, STEP_STREAM, move_registration, prng);
	step_put(w, STEP_STREAM, move_reliable, prng);
	step_put(w, STEP_DATAGRAM, move_request, prng);
}
