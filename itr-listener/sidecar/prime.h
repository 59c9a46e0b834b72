/*
 * The sidecar: makes an unmodified router fetch mappings, and keeps them fresh there. Unless
 * `router = prime`, it only sends SMRs to the routers that we serve.
 */
#pragma once

#include "itr-listener/trigger/hold.h"

void prime_open(struct itr *itr);
void prime_close(struct itr *itr);
void prime_configure(struct itr *itr);
/* Assume that the router has nothing. */
void prime_forget(struct itr *itr);

/* We have just asked for the host. A router that asks elsewhere can do so at the same time. */
void prime_early(struct itr *itr, const struct prefix *host);
/* A client may send to the host for `dns_ttl` seconds. Keeps `hold` until the router is ready. */
void prime_want(struct itr *itr, const struct prefix *host, const struct cache_entry *entry,
                uint32_t dns_ttl, struct hold *hold);
/* We gave that router this record, for that host. */
void prime_served(struct itr *itr, const struct addr *router, const struct prefix *host,
                  const struct record *record);
/* As the cache's observer. */
void prime_changed(struct itr *itr, const struct prefix *eid, const struct cache_entry *entry,
                   bool altered);
