/*
 * RLOC-probing (RFC 9301, 7.1). Regular probes go to each locator in use, however many mappings
 * have it. A single probe asks one locator about one prefix or host, when there is a reason.
 */
#pragma once

#include "router/control/health.h"
#include "router/control/uplinks.h"

#define PROBED_LOCATORS_MAX 65536
#define SINGLE_PROBES_RATE 200 /* a second, apart from those of probes_send_with() */

/* changed() says that a locator's health has changed for that prefix, or for any if it is NULL. */
struct probes *probes_new(const struct router_env *env, struct client *client,
                          struct uplinks *uplinks,
                          void (*changed)(void *ctx, const struct prefix *eid), void *ctx);
void probes_free(struct probes *probes);
/* The entry's locators carry traffic: probes them, at once if they are new. */
void probes_watch(struct probes *probes, const struct cache_entry *entry);
/* Each second, for an entry in use, so that probing goes on. */
void probes_in_use(struct probes *probes, const struct cache_entry *entry);
/* One probe now, for that EID, with our own mapping attached. */
bool probes_send_with(struct probes *probes, const struct addr *locator, const struct prefix *eid,
                      const struct record *ours);
/*
 * After an SMR from a locator that we probe. It may be leaving, and a server that has yet to learn
 * of that may list it again.
 */
void probes_ask_sender(struct probes *probes, const struct addr *locator);
/* After an SMR: asks the entry's locators whether they still serve it, and that host. */
void probes_ask_about(struct probes *probes, const struct cache_entry *entry,
                      const struct prefix *host);
/* A packet to that host has met a refusal: asks again, so that its end is seen. */
void probes_ask_refusers(struct probes *probes, const struct cache_entry *entry,
                         const struct prefix *host);
/* Our own link has changed, so we may have missed replies and SMRs: probes all locators now. */
void probes_hasten(struct probes *probes);
/* That router probed us. The nonce tells whether it runs premap. */
void probes_heard(struct probes *probes, const struct addr *from, uint64_t nonce);

/* For a packet to that host, by that entry. Without an entry, refusals do not count. */
enum health probes_health(const struct probes *probes, const struct addr *locator,
                          const struct cache_entry *entry, const struct prefix *host);
/* The widest prefix around the host in which refusals make no difference between addresses. */
struct prefix probes_uniform(const struct probes *probes, const struct prefix *host);
/* Its last reply to a probe said so. */
bool probes_takes_gpe(const struct probes *probes, const struct addr *locator);
bool probes_is_premap(const struct probes *probes, const struct addr *locator);
void probes_stats(const struct probes *probes, struct stats *stats);
/* The next row of `show peers`, or NULL. */
json_t *probes_describe(const struct probes *probes, struct tree_walk *walk);
