/* Gathers the facts for a verdict from the control plane, and tells it what packets have met. */
#pragma once

#include "router/control/probe.h"
#include "router/forward/env.h"
#include "router/forward/verdict.h"
#include "router/moves/moves.h"

struct decider {
	const struct forward_env *env;
	struct client *client;
	struct probes *probes;
	const struct moves *moves;
	struct addr sources[AFI_IPV6 + 1]; /* as in struct facts */
};

/* Both are valid until the cache or the site changes. */
struct decision {
	struct verdict verdict;
	enum origin origin; /* of the mapping, if there is one */
	bool first;         /* no packet has used that mapping lately */
};

struct outlook {
	struct verdict verdict;
	struct prefix uniform;       /* around the host: all its addresses have this verdict */
	bool remote;                 /* the verdict applies at all; see decider_is_remote() */
	bool known;                  /* the map-cache has something there, if only a hole */
	uint32_t seconds;            /* until its entry expires; 0 without one */
	const struct locset *listed; /* all locators of the mapping; NULL without one */
};

/* For each family, takes the best of our locators that works as the source of tunnels. */
void decider_choose_sources(struct decider *decider, const struct uplinks *uplinks);
/* Whether we carry the site's packets for that host: it is in `eid-space`, or has moved. */
bool decider_is_remote(const struct decider *decider, const struct prefix *host);
/*
 * For a packet: counts as use of the mapping, and has it looked up if it is missing or in doubt.
 * `source` may be NULL. False if there is no mapping yet.
 */
bool decide_packet(const struct decider *decider, const struct prefix *destination,
                   const struct addr *source, struct decision *decision);
/* For a packet that has waited in vain. */
void decide_overdue(const struct decider *decider, const struct prefix *destination,
                    const struct addr *source, struct verdict *verdict);
/* For the packets that the site's hosts will send there. It changes nothing. */
void decide_ahead(const struct decider *decider, const struct prefix *host,
                  struct outlook *outlook);
