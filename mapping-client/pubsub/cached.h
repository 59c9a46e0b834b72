/* RFC 9437 and the map-cache: what is fetched is subscribed to, and what is published is cached. */
#pragma once

#include "mapping-client/state.h"

void cached_open(struct resolver *resolver);
void cached_close(struct resolver *resolver);
void cached_configure(struct resolver *resolver, size_t rank);
void cached_changed(struct client *client, const struct prefix *eid,
                    const struct cache_entry *entry);
void cached_cleared(struct resolver *resolver);
void cached_tick(struct resolver *resolver);
