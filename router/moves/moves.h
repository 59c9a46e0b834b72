/*
 * Hosts inside our own prefixes that another router has registered. A Map-Server's notification
 * could be a replay, so it only starts a look-up; the answer to that decides.
 */
#pragma once

#include "router/env.h"

#define MOVES_MAX 65536

/* moved() may not call back. */
struct moves *moves_new(const struct router_env *env, struct client *client,
                        void (*moved)(void *ctx, const struct prefix *eid, bool away), void *ctx);
void moves_free(struct moves *moves);
/* After a reload: forgets what no longer lies inside our prefixes. */
void moves_configure(struct moves *moves);
/* A Map-Server's record of some prefix. */
void moves_notified(struct moves *moves, const struct record *record,
                    const struct endpoint *server);
/* The map-cache may have news of addresses in that prefix. */
void moves_learn(struct moves *moves, const struct prefix *eid);
/* A packet or a probe suggests that the host may be back. */
void moves_doubt(const struct moves *moves, const struct prefix *host);
/* The address is in one of our prefixes, but its host is at another router. */
bool moves_has_left(const struct moves *moves, const struct prefix *eid);
/* Steps `walk->at` to the next prefix that has left. False after the last. */
bool moves_next(const struct moves *moves, struct tree_walk *walk);
