/*
 * The sidecar: makes unmodified routers fetch mappings, and keeps them fresh there. Unless
 * `router = prime`, it only sends SMRs to the routers that we serve.
 */
#pragma once

#include "itr-listener/env.h"
#include "itr-listener/trigger/hold.h"

struct prime *prime_new(const struct itr_env *env, struct client *client);
void prime_free(struct prime *prime);
void prime_configure(struct prime *prime);
/* At the start, once the cache is restored: the routers may have restarted with us. */
void prime_restored(struct prime *prime);
void prime_stats(const struct prime *prime, struct stats *stats);
/* Assume that the routers have nothing. */
void prime_forget(struct prime *prime);

/* As struct warmer and serve_observer; `ctx` is the struct prime. */
void prime_early(void *ctx, const struct prefix *host);
void prime_want(void *ctx, const struct prefix *host, const struct cache_entry *entry,
                uint32_t dns_ttl, struct hold *hold);
bool prime_is_waited_for(void *ctx);
uint64_t prime_fetched(void *ctx);
void prime_served(void *ctx, const struct addr *router, const struct prefix *host,
                  const struct record *record, bool solicited);
/* As the cache's observer. */
void prime_changed(struct prime *prime, const struct prefix *eid, const struct cache_entry *entry,
                   bool altered);
