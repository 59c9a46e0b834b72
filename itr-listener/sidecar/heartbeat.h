/* RLOC-probes to one of the site's own routers: whether it runs, and whether it has been away. */
#pragma once

#include "itr-listener/env.h"

#define HEARTBEAT_SILENT (2500 * MSEC)

struct heartbeat_reply {
	struct records records;
	const struct addr *from;
	bool first;         /* it has never answered before */
	bool after_silence; /* heartbeat_is_silent() was true until now */
};

/* The owner sets the first four members, and zeroes the rest. */
struct heartbeat {
	const struct itr_env *env;
	struct addr to;
	void (*replied)(void *ctx, const struct heartbeat_reply *reply);
	void *ctx;

	bool answers; /* it has replied at least once */
	/* Without `serve`: a probe went unanswered, as in a restart. The owner clears it. */
	bool gap;
	struct exchange probe;  /* its tries are the probes that have had no reply */
	struct tree_walk asked; /* through our own prefixes, until it answers for one */
	usec heard_at;          /* or when we began */
	bool heard;             /* since the last probe */
	unsigned behind; /* probes in a row that found it answering, but not all earlier ones */
};

void heartbeat_start(struct heartbeat *beat, struct exchanges *exchanges);
void heartbeat_stop(struct heartbeat *beat);
bool heartbeat_is_silent(const struct heartbeat *beat);
