/* Mirroring other Map-Servers, through the same sync that an ITR uses. */
#pragma once

#include "mapping-client/sync/sync.h"
#include "mapping-server/env.h"
#include "mapping-server/table/table.h"

/* Zeroed but for `env` and `table` at first. */
struct mirrors {
	struct server_env *env;
	struct table *table;
	struct mirror *at[MIRRORS_MAX];
	size_t count;
	struct sync_counters counters;
};

void mirrors_configure(struct mirrors *mirrors);
/* The table has been cleared before. */
void mirrors_clear(struct mirrors *mirrors);
/* Offer it each Map-Reply and Map-Subscribe-Ack. True if taken. */
bool mirrors_receive(struct mirrors *mirrors, const struct datagram *datagram);

/* The peer is itself a mirror, and so gets nothing that we have mirrored. */
bool mirrors_include(const struct mirrors *mirrors, const struct site *site,
                     const struct addr *peer);
/* The server that an OWNER_MIRROR's claims came from. */
struct endpoint mirror_endpoint(const struct owner *owner);
/* A row of `show peers`. */
json_t *mirror_describe(const struct mirror *mirror);
