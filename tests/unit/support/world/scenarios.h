/* Plans written by hand, each for one routine event. */
#pragma once

#include "tests/unit/support/world/plan.h"

struct scenario {
	const char *name;
	unsigned options;
	unsigned sites[3];      /* the options of A, B and C */
	struct event events[8]; /* up to the first that is all zero */
};

extern const struct scenario scenarios[];
extern const size_t scenario_count;

struct plan scenario_plan(const struct scenario *scenario);
