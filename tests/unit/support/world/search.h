/* Looking for failing seeds, and making one small. */
#pragma once

#include "tests/unit/support/world/plan.h"

/* Drops events, sites and options for as long as the plan still fails in the same way. */
struct plan search_shrink(const struct plan *failing);
/* Runs the seeds on all cores, prints a summary, and tells whether all of them passed. */
bool search_seeds(uint64_t first, uint64_t count);
