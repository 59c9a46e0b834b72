/* The trigger listener (draft-triggered-map-request, 5). It never relays: it asks for itself. */
#pragma once

#include "itr-listener/trigger/hold.h"
#include "itr-listener/trigger/return_path.h"
#include "itr-listener/waiters.h"
#include "lisp/learnt/learnt.h"

/* Gets mappings into a router that does not read our cache. */
struct warmer {
	/* We have just sent our own Map-Request for the host. */
	void (*asked)(void *ctx, const struct prefix *host);
	/* A client may send there for `dns_ttl` s. Keeps `hold` until the router is ready. */
	void (*want)(void *ctx, const struct prefix *host, const struct cache_entry *entry,
	             uint32_t dns_ttl, struct hold *hold);
	/* False while no router could get ready, so that no answer should wait. */
	bool (*is_waited_for)(void *ctx);
	/* A count that rises whenever a router has really fetched a mapping. */
	uint64_t (*fetched)(void *ctx);
	void *ctx;
};

struct listener *listener_new(const struct itr_env *env, struct client *client,
                              struct waiters *waiters, struct return_path *return_path,
                              struct learnt *learnt, struct warmer warmer);
void listener_free(struct listener *listener);
/* Call it after each configuration, and when the host's links or routes have changed. */
void listener_host_changed(struct listener *listener);
void listener_stats(const struct listener *listener, struct stats *stats);
void listener_receive(struct listener *listener, const struct datagram *datagram);
/* The answer to a name has put this entry in the cache. */
void listener_named(struct listener *listener, const struct prefix *subnet,
                    struct cache_entry *entry);
/* Tells senders, in each later status, to forget which triggers they have sent already. */
void listener_new_epoch(struct listener *listener);
