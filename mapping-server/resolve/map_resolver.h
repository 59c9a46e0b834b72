/* Map-Requests: where the answer goes, who gives it, and how fast. */
#pragma once

#include "mapping-server/state.h"

/* A datagram whose type is Map-Request or Encapsulated Control Message. */
void requests_receive(struct server *server, const struct datagram *datagram);
/* Drops those that wait for DNS. */
void requests_clear(struct server *server);
