/* Registers the site's mappings with each configured Map-Server. */
#pragma once

#include "router/control/database.h"
#include "router/control/solicit.h"
#include "router/moves/moves.h"

struct servers *servers_new(const struct router_env *env, struct client *client,
                            struct solicitor *solicitor, const struct database *database,
                            struct moves *moves);
void servers_free(struct servers *servers);
/* Before each configuration: where to keep our last nonce. "" is nowhere. */
void servers_store_in(struct servers *servers, const char *folder);
/* Stores it now, for a daemon that stops. */
void servers_flush(struct servers *servers);
/* Sends only what differs from before. */
void servers_configure(struct servers *servers);
void servers_receive(struct servers *servers, const struct datagram *datagram);
/* Any notice. True if it was a new Restart notice from one of the Map-Servers. */
bool servers_take_notice(struct servers *servers, const struct datagram *datagram);
/* That server is back, or for NULL a link is. */
void servers_hasten(struct servers *servers, const struct addr *back);
/* Somebody takes us for the router of that host. If we are not, a registration may be left over. */
void servers_disclaim(struct servers *servers, const struct prefix *host);
/* One of our hosts seems to be elsewhere: registers its prefix again, to be told of any move. */
void servers_inquire(struct servers *servers, const struct prefix *host);
/*
 * A server does not know us as a router in that instance: registers one of our prefixes there
 * again. False if we register none.
 */
bool servers_introduce(struct servers *servers, uint32_t iid);
/* Withdraws everything. Call it again until it returns true: then all has left. */
bool servers_withdraw(struct servers *servers);
void servers_stats(const struct servers *servers, struct stats *stats);
/* A row of `show peers`, or NULL past the last Map-Server. */
json_t *servers_describe(const struct servers *servers, size_t index);
