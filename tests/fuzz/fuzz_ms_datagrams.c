/* premap-ms's UDP port. */
#include "tests/fuzz/moves.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	play_against_server(data, size);
	return 0;
}

void fuzz_seed(struct writer *w, struct prng *prng)
{
	step_put(w, STEP_DATAGRAM, move_register, prng);
	step_put(w, STEP_DATAGRAM, move_subscribe, prng);
	step_put(w, STEP_DATAGRAM, move_register, prng);
	step_put(w, STEP_DATAGRAM, move_request, prng);
	for (int i = 0; i < 3; i++) {
		step_put(w, STEP_DATAGRAM, move_pubsub_request, prng);
		step_put(w, STEP_DATAGRAM, move_notify_ack, prng);
		step_put(w, STEP_DATAGRAM, move_register, prng);
	}
}
