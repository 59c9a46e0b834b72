#include "base/random.h"

#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>

uint64_t random_u64(void)
{
	/* A call to the generator costs the same for 32 values as for one. */
	static _Thread_local uint64_t stock[32];
	static _Thread_local size_t left;

	if (!left) {
		if (RAND_bytes((unsigned char *)stock, sizeof(stock)) != 1) {
			fputs("premap: libcrypto gives no random numbers\n", stderr);
			abort();
		}
		left = ARRAY_LEN(stock);
	}
	return stock[--left];
}
