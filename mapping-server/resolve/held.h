/* Map-Requests that wait for a moment after the start, while the sites register again. */
#pragma once

#include "mapping-server/resolve/requester.h"

/* Keeps a copy of the request if the server has just started, and its answer could still change. */
bool held_add(const struct requester *requester, const struct datagram *datagram,
              const struct questions *questions);
/* Passes each held request to take(), which may hold it again. NULL drops them. */
void held_release(struct map_resolver *resolver,
                  void (*take)(struct map_resolver *resolver, const struct datagram *datagram));
