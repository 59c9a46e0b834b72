/* The Map-Resolver: answers Map-Requests for EIDs (RFC 9301, 8.3 and 8.4) and for names. */
#pragma once

#include "mapping-server/resolve/state.h"

void map_resolver_init(struct map_resolver *resolver, struct server_env *env,
                       const struct sites *sites, const struct table *table,
                       const struct names *names, const struct startup *startup,
                       struct mirrors *mirrors, struct dns *dns);
/* Answers the held requests that have nothing more to wait for. */
void map_resolver_release(struct map_resolver *resolver);
/* Drops the requests that wait. */
void map_resolver_clear(struct map_resolver *resolver);
void map_resolver_preview(const struct map_resolver *resolver, const struct datagram *datagrams,
                          size_t count);
/* A datagram whose type is Map-Request or Encapsulated Control Message. */
void map_resolver_receive(struct map_resolver *resolver, const struct datagram *datagram);
