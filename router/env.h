/* What every part of the control plane may know. Anything else is given to its *_new(). */
#pragma once

#include "base/containers/limit.h"
#include "base/daemon/daemon.h"
#include "mapping-client/client.h"
#include "router/site.h"

#define CONTROL_PLANE_COUNTERS(X)                                                       \
	X(probes_sent, "RLOC-probes sent")                                              \
	X(probes_answered, "RLOC-probes that were answered")                            \
	X(smrs_sent, "Solicit-Map-Requests sent")                                       \
	X(smrs_received, "Solicit-Map-Requests received")                               \
	X(smrs_limited, "Misdelivered packets whose sender was not told, for the rate") \
	X(restart_notices, "Notices taken that a server has restarted")                 \
	X(review_notices, "Notices taken that cached mappings must be looked up again") \
	X(etr_replies, "Map-Replies sent as an ETR")                                    \
	X(etr_limited, "Map-Replies not sent because of reply-rate")                    \
	X(malformed, "Malformed control messages")                                      \
	X(unsupported, "Fields, records or messages that we cannot use")                \
	X(unexpected, "Control messages of a kind, or for an EID, that is not ours")

struct control_plane_counters {
	CONTROL_PLANE_COUNTERS(COUNTER_FIELD)
};

/* A reload replaces `site`, so a part keeps no pointer into that. */
struct router_env {
	struct net *net;
	struct daemon *daemon; /* whose control socket gets the events */
	struct control_plane_counters *counters;
	const struct router_conf *site;
	struct xtr_id id; /* fixed by the first configuration */
};

/* These serve any environment that has `daemon` or `net`. */
#define ENV_EVENT(env, ...) CONTROL_EVENT((env)->daemon->control, __VA_ARGS__)
#define env_now(env) clock_now((env)->net->clock)
