/*
 * The mapping client: one map-cache, filled by requests, subscriptions and bulk retrievals, and
 * kept fresh while it is in use. It knows no router; one observer hears all that happens.
 */
#pragma once

#include "mapping-client/doubt.h"
#include "mapping-client/exchange.h"
#include "mapping-client/request.h"
#include "mapping-client/resolvers.h"
#include "mapping-client/review.h"

struct client *client_new(struct net *net, const struct client_observer *observer, void *ctx);
void client_free(struct client *client);
/* Keeps the cache, the look-ups under way and unchanged subscriptions. */
void client_configure(struct client *client, const struct client_settings *settings);
struct cache *client_cache(struct client *client);
/* The daemon's other questions join the client's, which offers them each Map-Reply. */
struct exchanges *client_exchanges(struct client *client);
/* Empties the cache, and retrieves again what is subscribed or prefetched. */
void client_clear(struct client *client);

/* A link or a server is back: tries again now whatever waits after a failure. */
void client_hasten(struct client *client);

/* A Map-Server has accepted a registration: asks again for whatever we were refused. */
void client_registered(struct client *client);

/* Takes Map-Replies and extension messages. False if the datagram is malformed. */
bool client_receive(struct client *client, const struct datagram *datagram);
/* A Map-Notify. True if it belongs to a subscription; else it may be a registrar's. */
bool client_take_notify(struct client *client, const struct datagram *datagram);
/* A Restart notice (wire/notice.h). True if it was new, and had a Map-Resolver's key. */
bool client_take_notice(struct client *client, const struct datagram *datagram);
/* As client_receive(), for a Map-Reply that the caller has parsed. */
void client_take_reply(struct client *client, const struct datagram *datagram,
                       const struct map_reply *reply);

/* Where to count what bulk replies hold and we cannot use. */
void client_count_unsupported(struct client *client, uint64_t *counter);
const struct client_counters *client_counters(const struct client *client);
void client_stats(const struct client *client, struct stats *stats);
