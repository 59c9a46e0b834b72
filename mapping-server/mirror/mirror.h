/* Mirroring other Map-Servers, through the same sync that an ITR uses. */
#pragma once

#include "mapping-client/liveness.h"
#include "mapping-client/sync/sync.h"
#include "mapping-server/env.h"
#include "mapping-server/table/table.h"

struct mirrors {
	struct server_env *env;
	struct table *table;
	struct mirror *at[MIRRORS_MAX];
	size_t count;
	struct sync_counters counters;

	/* Private. */
	struct liveness liveness;
	struct timer news, vet;
	struct exchanges exchanges;
	struct bucket recheck_bucket;
};

/* progress() is called from the clock whenever mirrors_partial() may have ended. */
void mirrors_init(struct mirrors *mirrors, struct server_env *env, struct table *table,
                  void (*progress)(void *ctx), void *ctx);
void mirrors_configure(struct mirrors *mirrors);
/* After a reload: drops what the sites no longer allow, and fetches again what they did not. */
void mirrors_vet_all(struct mirrors *mirrors);
/* The site has begun to register here, so less is allowed inside its prefixes. */
void mirrors_vet_soon(struct mirrors *mirrors, struct site *site);
/* The table has been cleared before. */
void mirrors_clear(struct mirrors *mirrors);
/* Offer it each Map-Reply and Map-Subscribe-Ack. True if taken. */
bool mirrors_receive(struct mirrors *mirrors, const struct datagram *datagram);
/* Offer it each notice (wire/notice.h). True if it was a new Restart notice of an origin. */
bool mirrors_take_notice(struct mirrors *mirrors, const struct datagram *datagram);

/* Some origin has yet to give us a complete table. */
bool mirrors_partial(const struct mirrors *mirrors);
/* Whether an origin's filters could bring a mapping for that host. */
enum mirrored {
	MIRRORED_NOT,
	MIRRORED_FULLY,
	MIRRORED_PARTLY, /* and that origin has yet to give us a complete table */
};
enum mirrored mirrors_cover(const struct mirrors *mirrors, const struct prefix *host);
/* Narrows a prefix around the host until each filter covers all of it or none of it. */
void mirrors_narrow(const struct mirrors *mirrors, const struct prefix *host,
                    struct prefix *prefix);
/* Asks the origins that would not push a change of this host's mapping, and takes their answers. */
void mirrors_recheck(struct mirrors *mirrors, const struct prefix *host);

/* The peer is itself a mirror, and so gets nothing that we have mirrored. */
bool mirrors_include(const struct mirrors *mirrors, const struct site *site,
                     const struct addr *peer);
/* The server that an OWNER_MIRROR's claims came from. */
struct endpoint mirror_endpoint(const struct owner *owner);
/* A row of `show peers`. */
json_t *mirror_describe(const struct mirror *mirror);
