/* Whether a trigger comes from inside, by its source and by the link on which it arrived. */
#pragma once

#include "base/containers/limit.h"
#include "base/net/net.h"
#include "itr-listener/config.h"

enum arrival {
	ARRIVAL_INSIDE,
	ARRIVAL_STRANGER,   /* its source is no accepted sender */
	ARRIVAL_WRONG_LINK, /* its source is one, but may be forged */
};

/* Zeroed at first. */
struct arrivals {
	unsigned named_link; /* of `triggers.interface`; 0 if that is not set, or missing */
	/* Verdicts that took a system call, each kept for a second. */
	struct arrival_verdict {
		struct addr from;
		unsigned link;
		bool inside;
		usec until;
	} recent[HASHED(1024)];
	struct buckets questions; /* by link, so that a flood on one keeps out nobody on another */
};

/* A datagram whose link is not known, as in a simulated network, is judged by its source. */
enum arrival arrival_judge(struct arrivals *arrivals, const struct itr_conf *conf,
                           const struct datagram *datagram, usec now);
/* Call it when the configuration, the links or the routes have changed. */
void arrivals_renew(struct arrivals *arrivals, const struct itr_conf *conf, usec now);
