/* The routes and rules that bring a site's outbound packets to the TUN device, as data. */
#pragma once

#include "base/net/interfaces.h"
#include "router/site.h"

#define PLAN_EXACT_MAX 256     /* with more EID-prefixes, covering ones stand in for them */
#define PLAN_PREFIXES_MAX 1024 /* covering ones */
#define PLAN_INSTANCES_MAX 64
#define PLAN_ADDRESSES_MAX 1024 /* of the host's, that get a route or a rule; in each family */

/* The tables that follow the instances'. */
enum {
	PLAN_TABLE_HOST = PLAN_INSTANCES_MAX, /* for what this host itself sends */
	PLAN_TABLE_PROXY,                     /* for any source, as proxy ITR */
	PLAN_TABLE_MOVED, /* its routes come and go one by one, outside the plan */
};

enum step_kind {
	ROUTE_DEVICE,     /* to the prefix: through the device */
	ROUTE_THROW,      /* to the prefix: not ours */
	ROUTE_GUARD,      /* to the prefix: unreachable, once the device has gone */
	RULE_END,         /* does nothing; the next three jump to it */
	RULE_SKIP_DEVICE, /* what we wrote to the device must not come back */
	RULE_SKIP_SOURCE, /* nor what a locator sends, should a covering prefix hold it */
	RULE_SKIP_OWN,    /* nor what this host sends to the prefix; only the guard has these */
	RULE_LOOKUP,      /* from the prefix: the instance's table */
	RULE_HOST,        /* from this host: all, or ICMP of some types */
};

struct step {
	enum step_kind kind;
	unsigned instance;             /* counted from 0, or a PLAN_TABLE_* */
	struct prefix prefix;          /* where a rule needs none, only the family */
	uint8_t first_type, last_type; /* of ICMP, for RULE_HOST; 0 takes all traffic */
};

/* In the order to install them. Of two routes to one prefix, the later counts. */
struct plan {
	struct step *steps;
	size_t count;
	/* By family: the host's address inside the site, as the source of its own packets. */
	struct addr source[AFI_IPV6 + 1];
};

/* The caller frees `steps`, after a failure too. */
bool plan_make(struct plan *plan, const struct router_conf *site, const struct host_view *view,
               struct error *error);
bool plan_equal(const struct plan *a, const struct plan *b);
