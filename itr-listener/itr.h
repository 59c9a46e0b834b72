/*
 * premap-itr without its sockets: the mapping client, and the parts around it. main.c gives it
 * the real world; the unit tests give it a simulated one.
 */
#pragma once

#include "base/containers/limit.h"
#include "itr-listener/site.h"
#include "mapping-client/client.h"
#include "wire/register.h"

#define ITR_COUNTERS(X)                                                                       \
	X(triggers_received, "Triggers accepted")                                             \
	X(triggers_refused, "Triggers from a wrong sender, or unsigned, stale or replayed")   \
	X(triggers_malformed, "Datagrams to the listener that are not triggers")              \
	X(triggers_ignored, "Names and addresses in triggers that there is no use in asking") \
	X(triggers_cached, "Addresses in triggers that were cached already")                  \
	X(triggers_limited, "Names and addresses in triggers that were over the rate")        \
	X(return_paths_announced, "Probes sent to have a far site fetch our mapping")         \
	X(return_paths_fetched, "Look-ups made because a far site announced itself")          \
	X(probes_sent, "RLOC-probes sent")                                                    \
	X(probes_answered, "RLOC-probes that were answered")                                  \
	X(smrs_sent, "Solicit-Map-Requests sent")                                             \
	X(smrs_received, "Solicit-Map-Requests received")                                     \
	X(etr_replies, "Map-Replies sent as an ETR")                                          \
	X(etr_limited, "Map-Replies not sent because of reply-rate")                          \
	X(requests_served, "Map-Requests of a local router that were answered")               \
	X(serve_refused, "Map-Requests to a `serve` address from or for a stranger")          \
	X(primes_sent, "Datagrams sent to make the router fetch a mapping")                   \
	X(primes_dropped, "Mappings not primed, for the limit or for want of a route")        \
	X(malformed, "Malformed control messages")                                            \
	X(unsupported, "Control messages with an unknown address family or LCAF")             \
	X(unexpected, "Control messages of a kind, or for an EID, that is not ours")

struct itr_counters {
	ITR_COUNTERS(COUNTER_FIELD)
};

/* The ways out that `struct net` lacks. Each is needed only where its part is configured. */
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
};

struct itr {
	struct net *net;
	struct daemon *daemon;
	const struct itr_ports *ports;
	void *ctx;
	const struct itr_conf *conf;
	struct itr_counters counters;
	struct xtr_id id; /* fixed by the first configuration */

	struct client *client;
	struct cache *cache;
	struct waiters *waiters;
	struct listener *listener;
	struct probes *probes;
	struct return_path *return_path;
	struct etr *etr;
	struct solicitor *solicitor;
	struct servers *servers;
	struct prime *prime;
};

#define ITR_EVENT(itr, ...) CONTROL_EVENT((itr)->daemon->control, __VA_ARGS__)

static inline usec itr_now(const struct itr *itr)
{
	return clock_now(itr->net->clock);
}

struct itr *itr_new(struct net *net, struct daemon *daemon, const struct itr_ports *ports,
                    void *ctx);
void itr_free(struct itr *itr);
/* `conf` stays valid until the next call has returned. The same one again is fine. */
void itr_configure(struct itr *itr, const struct itr_conf *conf);
void itr_clear(struct itr *itr);
/* The first of `rlocs`, else our address towards the first Map-Resolver, else AFI_NONE. */
struct addr itr_own_locator(const struct itr *itr);
/* A datagram to the control port. */
void itr_receive(struct itr *itr, const struct datagram *datagram);
/* A datagram to the trigger listener's socket. */
void itr_receive_trigger(struct itr *itr, const struct datagram *datagram);
/* A datagram to a `serve` address. Where the listener shares that, it gets all but ECMs. */
void itr_receive_served(struct itr *itr, const struct datagram *datagram);
/* Withdraws our registrations. Call it again until it returns true: then all has been sent. */
bool itr_wind_down(struct itr *itr);
/* Counts a message that a parser refused. */
void itr_count_unreadable(struct itr *itr, const struct reader *r, const struct addr *from);
void itr_stats(const struct itr *itr, struct stats *stats);

/* For the builtin router; their ctx is the struct itr. */
extern const struct builtin_ops itr_builtin_ops;
