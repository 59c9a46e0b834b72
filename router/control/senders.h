/*
 * For `check-source`: whether the mapping of a packet's source lists the router that sent it.
 * Anyone can cause these look-ups, so they are prefetches, and have rates of their own.
 */
#pragma once

#include "itr-listener/env.h"

/* A second. A prefetch lasts 3 s at most, so half of PREFETCHES_MAX stays free for others. */
#define SENDERS_LOOKUP_RATE 2000
#define SENDERS_LOOKUP_RATE_EACH 1000 /* for one sender */

/* free() frees it. */
struct senders *senders_new(const struct itr_env *env, struct client *client);
/* As builtin_ops.check_sender. */
enum sender_state senders_check(struct senders *senders, const struct prefix *source,
                                const struct addr *sender, bool may_ask);
