/* The trigger listener (draft-triggered-map-request, 5). It never relays: it asks for itself. */
#pragma once

#include "itr-listener/itr.h"

void listener_open(struct itr *itr);
void listener_close(struct itr *itr);
void listener_receive(struct itr *itr, const struct datagram *datagram);
/* The answer to a name has put this entry in the cache. */
void listener_named(struct itr *itr, const struct prefix *subnet, struct cache_entry *entry);
/* Senders should stop keeping repeats back. */
void listener_new_epoch(struct itr *itr);
void listener_send_status(struct itr *itr, const struct endpoint *to, uint64_t token, bool ready);
/* Whether a guess may be looked up now. Counts it if not. */
bool listener_allows(struct itr *itr, struct bucket *bucket);
/* The entry will outlast the time for which a sender may keep a repeat back. */
bool listener_is_fresh(const struct itr *itr, const struct cache_entry *entry);
