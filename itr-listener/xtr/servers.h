/* Registers the site's mappings with each configured Map-Server. */
#pragma once

#include "itr-listener/xtr/solicit.h"

struct servers *servers_new(const struct itr_env *env, struct client *client,
                            struct solicitor *solicitor);
void servers_free(struct servers *servers);
/* Sends only what differs from before. */
void servers_configure(struct servers *servers);
void servers_receive(struct servers *servers, const struct datagram *datagram);
/* Withdraws everything. Call it again until it returns true: then all has left. */
bool servers_withdraw(struct servers *servers);
void servers_stats(const struct servers *servers, struct stats *stats);
/* A row of `show peers`, or NULL past the last Map-Server. */
json_t *servers_describe(const struct servers *servers, size_t index);
