/*
 * The router beside a sidecar, modelled on Open Overlay Router. It drops a packet that misses and
 * asks its one Map-Resolver, obeys SMRs, and registers each minute. It neither sends nor answers
 * probes, and knows none of premap's notices. It shares its host and its locator with the sidecar.
 */
#pragma once

#include "tests/unit/support/world/world.h"

struct queueless *queueless_new(struct node *sidecar);
/* NULL is fine. */
void queueless_free(struct queueless *router);
/* The locator for a packet from the LAN. NULL if it is not tunnelled; `fate` then says why. */
const struct addr *queueless_route(struct queueless *router, const struct addr *destination,
                                   const char **fate);

/* As `send_prime` and `send_served` of struct itr_ports. */
bool queueless_take_prime(void *sidecar, const struct addr *host, const struct addr *router);
void queueless_take_served(void *sidecar, const struct endpoint *to, const struct addr *from,
                           const uint8_t *data, size_t len);
