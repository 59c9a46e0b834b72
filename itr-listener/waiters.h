/* Work that waits for a look-up to end. */
#pragma once

#include "itr-listener/itr.h"

#define WAITERS_MAX 16384 /* of each origin */

/* `entry` is NULL if no answer came, or the daemon is stopping. */
typedef void waiter_callback(struct itr *itr, const struct prefix *host, struct cache_entry *entry,
                             void *data);

void waiters_open(struct itr *itr);
void waiters_close(struct itr *itr);
/* Asks for the host, and calls back once with a copy of `data`. False if it will not. */
bool waiters_ask(struct itr *itr, const struct prefix *host, const struct addr *source,
                 enum origin origin, waiter_callback *callback, const void *data, size_t size);
void waiters_wake(struct itr *itr, const struct prefix *host);
