/* What every part of premap-itr may know. Anything else is given to the part's *_new(). */
#pragma once

#include "base/containers/limit.h"
#include "mapping-client/client.h"
#include "router/site.h"
#include "wire/register.h"

#define ITR_COUNTERS(X)                                                                       \
	X(triggers_received, "Triggers accepted")                                             \
	X(triggers_refused, "Triggers from a wrong sender, or unsigned, stale or replayed")   \
	X(triggers_malformed, "Datagrams to the listener that are not triggers")              \
	X(triggers_ignored, "Names and addresses in triggers that there is no use in asking") \
	X(triggers_cached, "Addresses in triggers that were cached already")                  \
	X(triggers_recalled, "Names in triggers whose addresses we remembered")               \
	X(triggers_limited, "Names and addresses in triggers that were over the rate")        \
	X(return_paths_announced, "Probes sent to have a far site fetch our mapping")         \
	X(return_paths_fetched, "Look-ups made because a far site announced itself")          \
	X(probes_sent, "RLOC-probes sent")                                                    \
	X(probes_answered, "RLOC-probes that were answered")                                  \
	X(smrs_sent, "Solicit-Map-Requests sent")                                             \
	X(smrs_received, "Solicit-Map-Requests received")                                     \
	X(smrs_limited, "Misdelivered packets whose sender was not told, for the rate")       \
	X(restart_notices, "Notices taken that a server has restarted")                       \
	X(etr_replies, "Map-Replies sent as an ETR")                                          \
	X(etr_limited, "Map-Replies not sent because of reply-rate")                          \
	X(requests_served, "Map-Requests of a local router that were answered")               \
	X(serve_refused, "Map-Requests to a `serve` address from or for a stranger")          \
	X(primes_sent, "Datagrams sent to make the router fetch a mapping")                   \
	X(primes_dropped, "Mappings not primed, for the limit or for want of a route")        \
	X(malformed, "Malformed control messages")                                            \
	X(unsupported, "Fields, records or messages that we cannot use")                      \
	X(unexpected, "Control messages of a kind, or for an EID, that is not ours")

struct itr_counters {
	ITR_COUNTERS(COUNTER_FIELD)
};

/* The sockets that `struct net` lacks. Each is needed only where its part is configured. */
struct itr_ports {
	/* From the listener's socket. */
	void (*send_status)(void *ctx, const struct endpoint *to, const uint8_t *data, size_t len);
	/* From a `serve` address. */
	void (*send_served)(void *ctx, const struct endpoint *to, const struct addr *from,
	                    const uint8_t *data, size_t len);
	/* Sends the router a datagram for that host. Sets `gateway` if the router is not here. */
	bool (*send_prime)(void *ctx, const struct addr *host, struct addr *gateway);
	/* For the builtin router; may be NULL. */
	void (*mapping_arrived)(void *ctx, const struct prefix *eid);
	/* The state of the host's routes to one of our own prefixes. May be NULL. */
	enum link_state (*lan_state)(void *ctx, const struct prefix *eid);
	/* Hosts inside our prefixes have moved to another router, or are back. May be NULL. */
	void (*hosts_moved)(void *ctx, const struct prefix *eid, bool away);
	/* The builtin router's delivers() or locator_works() may now answer differently. May be
	 * NULL. */
	void (*site_changed)(void *ctx);
	/* The builtin router's ops may now answer differently for that prefix, or for any if it is
	 * NULL. May be NULL. */
	void (*recheck)(void *ctx, const struct prefix *eid);
	/* Whether our data plane takes LISP-GPE with offloads. May be NULL. */
	bool (*takes_gpe)(void *ctx);
};

/* Only itr.c writes it. A reload replaces `conf`, so a part keeps no pointer into that. */
struct itr_env {
	struct net *net;
	const struct itr_ports *ports;
	void *ctx;             /* of `ports` */
	struct daemon *daemon; /* whose control socket gets the events */
	struct itr_counters *counters;
	const struct itr_conf *conf;
	struct xtr_id id; /* fixed by the first configuration */
};

#define ENV_EVENT(env, ...) CONTROL_EVENT((env)->daemon->control, __VA_ARGS__)

static inline void env_recheck(const struct itr_env *env, const struct prefix *eid)
{
	if (env->ports->recheck)
		env->ports->recheck(env->ctx, eid);
}

static inline usec env_now(const struct itr_env *env)
{
	return clock_now(env->net->clock);
}
