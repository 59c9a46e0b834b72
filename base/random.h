#pragma once

#include "base/util.h"

/* Unpredictable, fit for nonces. Safe from any thread. */
uint64_t random_u64(void);
