/* Gives out parts of the table: to subscribers as it changes, and in bulk over TCP. */
#pragma once

#include "base/containers/limit.h"
#include "mapping-server/mirror/mirror.h"
#include "mapping-server/publish/work.h"
#include "mapping-server/startup.h"
#include "mapping-server/store.h"
#include "mapping-server/table/names.h"
#include "wire/request.h"

struct map_resolver;

struct publisher {
	struct server_env *env;
	const struct sites *sites;
	const struct table *table;
	const struct names *names;
	struct startup *startup;
	const struct mirrors *mirrors;
	struct dns *dns; /* may be NULL */
	struct state_file *state;
	struct work work;

	struct link subscribers; /* those with filters */
	size_t subscriber_count;
	usec all_clear_at; /* the last turn given to a subscriber that has a partial table */
	struct map subscriber_ids; /* former ones too */

	struct link xtrs; /* those that subscribe by RFC 9437 */
	struct map xtr_ids, notifies;
	size_t xtr_prefixes, subscribed_prefixes; /* with the ended ones, and without */
	uint64_t xtr_requests;

	struct link connections;
	size_t connection_count, refused_count, transaction_count, transaction_filters;
	struct buckets bulk_buckets;
};

void publisher_init(struct publisher *publisher, struct server_env *env, const struct sites *sites,
                    const struct table *table, const struct names *names, struct startup *startup,
                    const struct mirrors *mirrors, struct dns *dns);
void publisher_clear(struct publisher *publisher);
/* Each real change of the table, from within the call that made it. */
void publisher_changed(struct publisher *publisher, const struct table_change *change);
/* Lets retrievals go on that were held, and tells subscribers if the table is no longer partial. */
void publisher_release(struct publisher *publisher);
/* After a reload, these end what is no longer allowed. The second needs the new mirrors. */
void connections_configure(struct publisher *publisher);
void subscribers_configure(struct publisher *publisher, bool tags_changed);

/* False if the datagram is not a Map-Subscribe. */
bool subscribe_receive(struct publisher *publisher, const struct datagram *datagram);
/* A Map-Request with the I bit. False if some of it is left for the Map-Resolver to answer. */
bool xtrs_take_request(struct publisher *publisher, const struct map_resolver *resolver,
                       const struct datagram *datagram, const struct map_request *request,
                       uint16_t port);
/* False if the Map-Notify-Ack is for no subscription. */
bool xtrs_take_ack(struct publisher *publisher, const struct datagram *datagram);
/* Each takes over the stream: the first serves a bulk client, the second counts and closes. */
void connection_open(struct publisher *publisher, struct stream *stream);
void connection_turn_away(struct publisher *publisher, struct stream *stream);

/* Stored state, for store.c. */
void subscribers_store(const struct publisher *publisher, struct stored_queue *queue);
void subscriber_restore(struct publisher *publisher, struct site *site, struct reader *entry);
void subscribers_restore_floor(struct site *site, struct reader *entry);
