#include "cli/tap/pcapng.h"
#include "tests/fuzz/fuzz.h"
#include "tests/unit/support/frame.h"
#include "tests/unit/support/hex.h"

static void on_found(void *ctx UNUSED, const struct trigger *trigger, usec time)
{
	assert(trigger->name.len && time >= 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct decoder decoder = {.dns_port = 53, .found = on_found};
	char *copy = malloc(size + 1);
	FILE *file = fmemopen(memcpy(copy, data, size), size, "r");

	decoder_start(&decoder);
	pcapng_read(file, &decoder, &(sig_atomic_t){0});
	decoder_finish(&decoder);
	fclose(file);
	free(copy);
	return 0;
}

/* A section, an interface of raw IP that counts nanoseconds, and a query. */
void fuzz_seed(struct writer *w, struct prng *prng)
{
	static const uint8_t query[] = "\0\1\1\0\0\1\0\0\0\0\0\0\2ab\0\0\1\0\1";

	put_hex(w, "0a0d0d0a 0000001c 1a2b3c4d 00010000 ffffffffffffffff 0000001c"
	           "00000001 0000001c 00650000 00000000 00090001 09000000 0000001c"
	           "00000006 00000050 00000000");
	put_u64(w, prng_below(prng, UINT32_MAX));
	put_hex(w, "00000030 00000030");
	frame_put(w, &(struct frame_spec){DLT_RAW}, reader_of(query, 20), 0, SIZE_MAX);
	put_u32(w, 0x50);
}
