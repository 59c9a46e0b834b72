/* The Map-Resolver of this site's own routers, answering from our cache. */
#pragma once

#include "itr-listener/env.h"
#include "itr-listener/waiters.h"

/* We gave that router this record, for that host. `solicited` if an SMR made it ask. */
typedef void serve_observer(void *ctx, const struct addr *router, const struct prefix *host,
                            const struct record *record, bool solicited);

/* free() ends it. */
struct serve *serve_new(const struct itr_env *env, struct client *client, struct waiters *waiters,
                        serve_observer *served, void *ctx);
void serve_receive(struct serve *serve, const struct datagram *datagram);
/* The address is both a `serve` address and a listener's, on one port, and so has one socket. */
bool serve_shares(const struct itr_conf *conf, const struct addr *addr);
/* It came to such an address, and is not an ECM. */
bool serve_is_trigger(const struct itr_conf *conf, const struct datagram *datagram);
