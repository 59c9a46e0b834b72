/* Mirroring other Map-Servers, through the same sync that an ITR uses. */
#pragma once

#include "mapping-server/state.h"

void mirrors_configure(struct server *server);
/* The table has been cleared before. */
void mirrors_clear(struct server *server);
/* Offer it each Map-Reply and Map-Subscribe-Ack. True if taken. */
bool mirrors_receive(struct server *server, const struct datagram *datagram);

/* The peer is itself a mirror, and so gets nothing that we have mirrored. */
bool mirrors_include(const struct server *server, const struct site *site, const struct addr *peer);
/* The server that an OWNER_MIRROR's claims came from. */
struct endpoint mirror_endpoint(const struct owner *owner);
/* A row of `show peers`. */
json_t *mirror_describe(const struct mirror *mirror);
