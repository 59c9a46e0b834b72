/*
 * Hosts inside our own prefixes that another router has registered. A Map-Server's notification
 * could be a replay, so it only starts a look-up; the answer to that decides.
 */
#pragma once

#include "itr-listener/env.h"

#define AWAY_MAX 65536

/* moved() may not call back. */
struct away *away_new(const struct itr_env *env, struct client *client,
                      void (*moved)(void *ctx, const struct prefix *eid, bool away), void *ctx);
void away_free(struct away *away);
/* After a reload: forgets what no longer lies inside our prefixes. */
void away_configure(struct away *away);
/* A Map-Server's record of some prefix. */
void away_notified(struct away *away, const struct record *record, const struct endpoint *server);
/* The map-cache may have news of addresses in that prefix. */
void away_learn(struct away *away, const struct prefix *eid);
/* A packet or a probe suggests that the host may be back. */
void away_doubt(const struct away *away, const struct prefix *host);
bool away_covers(const struct away *away, const struct prefix *eid);
