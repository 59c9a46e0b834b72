/* Warms the far site, so that the answer to a first packet does not wait either. */
#pragma once

#include "itr-listener/env.h"
#include "router/control/probe.h"

/* free() ends it. */
struct return_path *return_path_new(const struct itr_env *env, struct client *client,
                                    struct probes *probes);
void return_path_forget(struct return_path *path);
/* A client in that subnet (may be AFI_NONE) is about to send to the entry: tells its locators. */
void return_path_announce(struct return_path *path, const struct cache_entry *entry,
                          const struct prefix *client);
/* A far site says that it will send from there. We prefetch that from our Map-Resolver. */
void return_path_fetch(struct return_path *path, const struct prefix *theirs);
