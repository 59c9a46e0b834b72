#pragma once

#include "base/util.h"

/*
 * Unpredictable, fit for nonces. Safe from any thread. It stops the program if libcrypto has no
 * random numbers, so the Unbound module does not link it.
 */
uint64_t random_u64(void);
