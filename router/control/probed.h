/* What probe.c and sift.c share. */
#pragma once

#include "router/control/probe.h"
#include "router/control/refusals.h"

struct probed {
	struct tree_node node;
	struct map_node by_nonce;
	struct probes *probes;
	struct timer timer;
	struct prefix eid;   /* of one mapping that has it */
	struct prefix asked; /* by the probes with the present nonce */
	usec wanted_until;
	usec hearsay_after; /* when another locator may next declare it down */
	unsigned unanswered;
	bool down, answered, solicited, takes_gpe;
};

struct probes {
	const struct itr_env *env;
	struct client *client;
	struct uplinks *uplinks;
	struct refusals refusals;
	struct locset *sifted;
	size_t late_count; /* of those that have missed their last probe */
	struct tree locators;
	struct map by_nonce;
	size_t down_count;
	struct bucket early_probes;
	struct recent premaps, refetched;
};

static inline struct probed *probed_find(const struct probes *probes, const struct addr *locator)
{
	struct prefix host = prefix_host(0, locator);

	return tree_find(&probes->locators, &host);
}

/* A probe has just left for a reason, so one miss is enough to avoid the locator. */
void probed_expect_answer(struct probed *probed);
