/* The routes and rules that bring a site's outbound packets to the TUN device, as data. */
#pragma once

#include "itr-listener/builtin/builtin.h"

#define PLAN_EXACT_MAX 256     /* with more EID-prefixes, covering ones stand in for them */
#define PLAN_PREFIXES_MAX 1024 /* covering ones */
#define PLAN_INSTANCES_MAX 64
/* A table that follows the instances'. Its routes come and go one by one, outside the plan. */
#define PLAN_TABLE_MOVED (PLAN_INSTANCES_MAX + 2)

enum step_kind {
	ROUTE_DEVICE,     /* to the prefix: through the device */
	ROUTE_THROW,      /* to the prefix: not ours */
	RULE_END,         /* does nothing; the next two jump to it */
	RULE_SKIP_DEVICE, /* what we wrote to the device must not come back */
	RULE_SKIP_SOURCE, /* nor what a locator sends, should a covering prefix hold it */
	RULE_LOOKUP,      /* from the prefix: the instance's table */
};

struct step {
	enum step_kind kind;
	unsigned instance;    /* counted from 0 */
	struct prefix prefix; /* where a rule needs none, only the family */
};

/* In the order to install them. Of two routes to one prefix, the later counts. */
struct plan {
	struct step *steps;
	size_t count;
};

/* The caller frees `steps`, after a failure too. */
bool plan_make(struct plan *plan, const struct builtin_site *site, struct error *error);
bool plan_equal(const struct plan *a, const struct plan *b);
