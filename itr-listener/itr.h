/*
 * premap-itr without its sockets: the mapping client, and the parts around it. main.c gives it
 * the real world; the unit tests give it a simulated one.
 */
#pragma once

#include "itr-listener/env.h"
#include "router/control/control_plane.h"

struct itr {
	struct itr_env env;
	struct itr_counters counters;
	struct client *client;
	struct control_plane
	        *xtr; /* it takes the control port's datagrams, and the changes of links */
	struct cache *cache;
	struct cache_store *store;
	struct waiters *waiters;
	struct learnt *learnt;
	struct listener *listener;
	struct return_path *return_path;
	struct prime *prime;
	struct serve *serve;
};

struct itr *itr_new(struct net *net, struct daemon *daemon, const struct itr_ports *ports,
                    void *ctx);
void itr_free(struct itr *itr);
/* `conf` stays valid until the next call has returned. The same one again is fine. */
void itr_configure(struct itr *itr, const struct itr_conf *conf);
void itr_clear(struct itr *itr);
/* A datagram to the trigger listener's socket. */
void itr_receive_trigger(struct itr *itr, const struct datagram *datagram);
/* A datagram to a `serve` address. Where the listener shares that, it gets all but ECMs. */
void itr_receive_served(struct itr *itr, const struct datagram *datagram);
void itr_stats(const struct itr *itr, struct stats *stats);
/* The next row of `premap show cache` or `premap show peers`, or NULL after the last. */
json_t *itr_show_cache(const struct itr *itr, struct control_cursor *cursor);
json_t *itr_show_peers(const struct itr *itr, struct control_cursor *cursor);
