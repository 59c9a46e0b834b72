/* Which locator a flow goes to, and which of ours it comes from (RFC 9300, 9 and 12). */
#pragma once

#include "router/builtin.h"

struct chooser {
	struct addr source[AFI_IPV6 + 1]; /* by family; AFI_NONE where we have none */
	enum locator_state (*state)(void *ctx, const struct addr *locator);
	void *ctx;
};

struct choice {
	const struct addr *source, *locator;
	enum locator_state state;
};

/* The locators that share the best rank. */
struct candidates {
	unsigned rank, count, weight;
	struct {
		const struct locator *locator;
		enum locator_state state;
	} at[LOCATORS_MAX];
};

/* For each family, takes the best of our locators that is among the host's addresses. */
void choose_sources(struct chooser *chooser, const struct locator *rlocs, size_t rloc_count,
                    const struct addr *present, size_t present_count);
/* Those among which choose_locator() shares out the flows. False if there is none. */
bool choose_candidates(const struct chooser *chooser, const struct locator *locators, size_t count,
                       struct candidates *best);
/* False if no locator may be used. If all are down, it chooses as if none were. */
bool choose_locator(const struct chooser *chooser, const struct locator *locators, size_t count,
                    uint32_t flow, struct choice *choice);
