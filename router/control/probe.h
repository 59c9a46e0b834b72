/* RLOC-probing (RFC 9301, 7.1), for each locator and not for each mapping that has it. */
#pragma once

#include "router/control/uplinks.h"
#include "wire/reply.h"

#define PROBED_LOCATORS_MAX 65536

struct probes *probes_new(const struct itr_env *env, struct client *client,
                          struct uplinks *uplinks);
void probes_free(struct probes *probes);
/* The entry's locators carry traffic: probes them, at once if they are new. */
void probes_watch(struct probes *probes, const struct cache_entry *entry);
/* Each second, for an entry in use: goes on probing, and refreshes it if a locator is down. */
void probes_in_use(struct probes *probes, const struct cache_entry *entry);
/* One probe now, for that EID, with our own mapping attached. */
bool probes_send_with(struct probes *probes, const struct addr *locator, const struct prefix *eid,
                      const struct record *ours);
/* False if no probe has that nonce. The reply installs nothing. */
bool probes_answered(struct probes *probes, const struct map_reply *reply);
/* After an SMR: asks the entry's locators whether they still serve it, and that host. */
void probes_question(struct probes *probes, const struct cache_entry *entry,
                     const struct prefix *host);
/*
 * The entry's locators for a packet to that host, without those that are known to be worse than
 * others. If none is any good, the mapping is looked up again. Valid until the next call.
 */
const struct locset *probes_sift(struct probes *probes, const struct cache_entry *entry,
                                 const struct prefix *host);
/* The same for all of its hosts, and without a look-up; NULL while its locators are in doubt. */
const struct locset *probes_steady(struct probes *probes, const struct cache_entry *entry);
/* Its last reply to a probe said so. */
bool probes_takes_gpe(const struct probes *probes, const struct addr *locator);
/* Our own link has changed, so what was unanswered says nothing of the far end. */
void probes_hasten(struct probes *probes);
bool probes_is_premap(const struct probes *probes, const struct addr *locator);
/* That router probed us. The nonce tells whether it runs premap. */
void probes_heard(struct probes *probes, const struct addr *from, uint64_t nonce);
enum locator_state probes_state(const struct probes *probes, const struct addr *locator);
void probes_stats(const struct probes *probes, struct stats *stats);
/* The next row of `show peers`, or NULL. */
json_t *probes_describe(const struct probes *probes, struct tree_walk *walk);
