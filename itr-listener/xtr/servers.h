/* Registers the site's mappings with each configured Map-Server. */
#pragma once

#include "itr-listener/itr.h"

void servers_open(struct itr *itr);
void servers_close(struct itr *itr);
/* Sends only what differs from before. */
void servers_configure(struct itr *itr);
void servers_receive(struct itr *itr, const struct datagram *datagram);
/* Withdraws everything. Call it again until it returns true: then all has left. */
bool servers_withdraw(struct itr *itr);
void servers_stats(const struct itr *itr, struct stats *stats);
/* A row of `show peers`, or NULL past the last Map-Server. */
json_t *servers_describe(const struct itr *itr, size_t index);
