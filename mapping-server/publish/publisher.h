/* Gives out parts of the table: to subscribers as it changes, and in bulk over TCP. */
#pragma once

#include "mapping-server/publish/subscriber.h"
#include "mapping-server/resolve/state.h"
#include "mapping-server/store_entry.h"

void publisher_init(struct publisher *publisher, struct server_env *env, const struct sites *sites,
                    const struct table *table, const struct names *names, struct startup *startup,
                    const struct mirrors *mirrors, struct dns *dns);
void publisher_clear(struct publisher *publisher);
/* Each real change of the table, from within the call that made it. */
void publisher_changed(struct publisher *publisher, const struct table_change *change);
/* Resumes held retrievals, and tells subscribers if the table has become complete. */
void publisher_release(struct publisher *publisher);

/* False if the datagram is not a Map-Subscribe. */
bool subscribe_receive(struct publisher *publisher, const struct datagram *datagram);
/* A Map-Request with the I bit. False if some of it is left for the Map-Resolver to answer. */
bool xtrs_take_request(struct publisher *publisher, const struct map_resolver *resolver,
                       const struct datagram *datagram, const struct map_request *request,
                       uint16_t port);

/* Stored state. Call the first after each accepted Map-Subscribe, and before it is answered. */
void subscriber_store(const struct subscriber *subscriber);
void subscribers_store(const struct publisher *publisher, struct stored_queue *queue);
void subscriber_restore(struct publisher *publisher, struct site *site, uint8_t key,
                        struct reader *entry);
void subscribers_restore_floor(struct site *site, struct reader *entry);
