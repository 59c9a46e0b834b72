/* Linked into each target: `TARGET --seeds DIRECTORY` writes its examples there, and exits. */
#include <stdio.h>

#include "tests/fuzz/fuzz.h"

#define SEEDS 32

int LLVMFuzzerInitialize(const int *argc, char ***argv);

static bool write_seed(const char *directory, unsigned number)
{
	static uint8_t bytes[FUZZ_ROOM];
	struct writer w = WRITER_OF(bytes);
	char path[4096];

	fuzz_seed(&w, &(struct prng){number});
	snprintf(path, sizeof(path), "%s/seed-%02u", directory, number);
	FILE *file = fopen(path, "wb");

	if (!file)
		return false;
	bool written = fwrite(bytes, 1, w.len, file) == w.len;

	return fclose(file) == 0 && written;
}

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
	if (*argc != 3 || strcmp((*argv)[1], "--seeds") != 0)
		return 0;
	for (unsigned number = 0; number < SEEDS; number++) {
		if (!write_seed((*argv)[2], number)) {
			perror((*argv)[2]);
			exit(EXIT_RUNTIME);
		}
	}
	exit(0);
}
