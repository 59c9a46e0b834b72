/*
 * What becomes of a packet to a remote host (RFC 9300, 9 and 12). The daemon acts on a verdict, and
 * an entry in the kernel is a verdict written down, so the two cannot differ.
 */
#pragma once

#include "mapping-client/doubt.h"
#include "router/control/health.h"
#include "router/forward/scope.h"

#define SHARES_PER_WEIGHT 12 /* so that even a weight of 1 can be divided evenly */

enum fate {
	FATE_WAIT,        /* for the mapping */
	FATE_TUNNEL,      /* to one of the verdict's locators */
	FATE_NATIVE,      /* by the host's own routes */
	FATE_GUARDED,     /* the same, but by no default route: it may be for another site */
	FATE_PROHIBITED,  /* a mapping says so, or it would cross instances */
	FATE_UNREACHABLE, /* there is no locator that we may use */
};

/* Whether a missing mapping is still to be expected. */
enum silence {
	SILENCE_NONE,
	SILENCE_HERE, /* the packet has waited its time, though a Map-Resolver answers */
	SILENCE_ALL,  /* no Map-Resolver answers */
};

/* All that a verdict depends on. */
struct facts {
	const struct router_conf *site;
	const struct addr
	        *sources; /* our locator in each family, by AFI; AFI_NONE if we have none */
	const struct prefix *destination;
	bool from_outside;               /* we carry it as a proxy ITR */
	const struct cache_entry *entry; /* NULL on a miss */
	enum health (*health)(const struct facts *facts, const struct addr *locator);
	const void *ctx; /* for health() */
	enum silence silence;
};

/* It points into the entry, the configuration and `sources`. */
struct verdict {
	enum fate fate;
	bool lasting;      /* it will hold even though the control plane sees none of its packets */
	bool missing;      /* there is no mapping, so a packet that finds no way may still wait */
	bool no_locator;   /* there is a mapping, but none of its locators is for us to use */
	enum health worst; /* of the mapping's locators that we may use */
	enum doubt doubt;  /* what a packet with this verdict says of the mapping */
	const struct addr *failing; /* with a doubt: the locator that has that health */
	/* The locators that share the flows. Each takes those left below its `end`. */
	unsigned count, shares;
	struct share {
		const struct addr *locator, *source;
		unsigned end;
	} at[LOCATORS_MAX];
};

/* Changes nothing but `verdict`. */
void verdict_reach(const struct facts *facts, struct verdict *verdict);
/* For FATE_TUNNEL. `flow` is a hash. */
const struct share *verdict_choose(const struct verdict *verdict, uint32_t flow);
