/* Work that waits for a look-up to end. */
#pragma once

#include "mapping-client/client.h"

#define WAITERS_MAX 16384 /* of each origin */

/* `entry` is NULL if no answer came, or the daemon is stopping. */
typedef void waiter_callback(const struct prefix *host, struct cache_entry *entry, void *data);

struct waiters *waiters_new(struct client *client);
void waiters_free(struct waiters *waiters);
/* Asks for the host, and calls back once with a copy of `data`. False if it will not. */
bool waiters_ask(struct waiters *waiters, const struct prefix *host, const struct addr *source,
                 enum origin origin, waiter_callback *callback, const void *data, size_t size);
void waiters_wake(struct waiters *waiters, const struct prefix *host);
