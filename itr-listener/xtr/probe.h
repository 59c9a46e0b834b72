/* RLOC-probing (RFC 9301, 7.1), for each locator and not for each mapping that has it. */
#pragma once

#include "itr-listener/itr.h"

#define PROBED_LOCATORS_MAX 65536

void probes_open(struct itr *itr);
void probes_close(struct itr *itr);
/* The entry's locators carry traffic: probes them, at once if they are new. */
void probes_watch(struct itr *itr, const struct cache_entry *entry);
/* Each second. Keeps the watch up, and fetches the entry again when a locator has died. */
void probes_in_use(struct itr *itr, const struct cache_entry *entry);
/* One probe now, for that EID, with our own mapping attached. */
bool probes_send_with(struct itr *itr, const struct addr *locator, const struct prefix *eid,
                      const struct record *ours);
/* False if no probe has that nonce. The reply installs nothing. */
bool probes_answered(struct itr *itr, uint64_t nonce);
/* Somebody probed us. */
void probes_heard(struct itr *itr, const struct addr *from, uint64_t nonce);
enum locator_state probes_state(const struct itr *itr, const struct addr *locator);
/* The next row of `show peers`, or NULL. */
json_t *probes_describe(const struct itr *itr, struct tree_walk *walk);
