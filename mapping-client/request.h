/* Look-ups under way: merging, retries and the rate limits of RFC 9301, 5.3. */
#pragma once

#include "mapping-client/observer.h"

/* Look-ups under way. */
#define MISSES_MAX 16384
#define REFRESHES_MAX 16384
#define PREFETCHES_MAX 16384
#define NAMES_MAX 4096
/* Map-Requests a second, in all, for mappings that are in doubt. */
#define DOUBT_RATE 1000

/* Looks a host up, cached or not. `source` may be NULL. False if nothing will come of it. */
bool client_ask(struct client *client, const struct prefix *host, const struct addr *source,
                enum origin origin);
/* `subnet` may be AFI_NONE, and gives the instance either way. */
bool client_ask_name(struct client *client, const struct name *name, const struct prefix *subnet);
bool client_is_asking(const struct client *client, const struct prefix *host);

/* The rest is for the mapping client alone. */

/*
 * For a host that has no request. NULL if a limit forbids it. request_start() sends it. `renews`
 * means that packets are using an entry that is about to expire, so it is tried for longer.
 */
struct request *request_for_host(struct client *client, const struct prefix *host,
                                 const struct addr *source, enum origin origin, bool renews);
/* Sends its first try, as soon as that host may be asked for again. */
void request_start(struct request *request);
bool request_was_sent_to(const struct request *request, const struct addr *addr);
/* Stops its retries and tells the observer. */
void request_settle(struct request *request);
/* Settles those that this entry answers. */
void requests_settle_by(struct client *client, const struct cache_entry *entry);
/* Sends it to a Map-Resolver that has not had it yet. False if there is none. */
bool request_try_another(struct request *request);
/* It is not settled, and will be sent again if no answer comes. */
bool request_has_tries_left(const struct request *request);
void requests_hasten(struct client *client);
void request_free(struct request *request);
