#include "base/random.h"

#include <errno.h>
#include <openssl/rand.h>
#include <sys/random.h>

uint64_t random_u64(void)
{
	/* A call to the generator costs the same for 32 values as for one. */
	static _Thread_local uint64_t stock[32];
	static _Thread_local size_t left;

	if (!left) {
		if (RAND_bytes((unsigned char *)stock, sizeof(stock)) != 1)
			while (getrandom(stock, sizeof(stock), 0) < 0 && errno == EINTR)
				;
		left = ARRAY_LEN(stock);
	}
	return stock[--left];
}
