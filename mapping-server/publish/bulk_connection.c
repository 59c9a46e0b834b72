#include "mapping-server/publish/bulk_connection.h"

#include <stdlib.h>

#include "mapping-server/publish/push.h"

/* Connections that stay open only to be told why they are refused. */
#define REFUSED_MAX 64
#define REFUSED_TIMEOUT (2 * SECOND)

void connection_end(struct connection *connection)
{
	struct publisher *publisher = connection->publisher;

	bulk_stop(connection);
	if (connection->standing) {
		connection->standing->push.standing = NULL;
		push_wake(connection->standing);
	}
	if (connection->site) {
		connection->site->connections--;
		publisher->connection_count--;
	} else {
		publisher->refused_count--;
	}
	timer_stop(&connection->timeout);
	list_remove(&connection->link);
	stream_close(connection->stream);
	free(connection);
}

static void on_timeout(void *ctx)
{
	struct connection *connection = ctx;

	if ((connection->standing || connection->transaction_count) &&
	    !stream_backlog(connection->stream)) {
		connection_note_progress(connection);
		return;
	}
	connection->publisher->env->counters.connections_timed_out++;
	connection_end(connection);
}

/* Where sites share the peer's address, the connection becomes that of its subscriber's site. */
static struct subscriber *standing_subscriber(struct connection *connection, uint32_t id)
{
	struct publisher *publisher = connection->publisher;
	const struct site_entry *entry =
	        sites_sharing_rloc(publisher->sites, &connection->stream->peer);

	for (; entry; entry = entry->next) {
		struct site *site = entry->site;
		struct subscriber *subscriber = subscriber_find(publisher, site, id);
		bool in_use = connection->standing || connection->transaction_count;

		if (!subscriber || !subscriber->active || !site->conf->bulk ||
		    (in_use && site != connection->site))
			continue;
		connection->site->connections--;
		connection->site = site;
		site->connections++;
		return subscriber;
	}
	return NULL;
}

/* A newer connection takes over from an older one, whose end we may not have heard of. */
static enum bulk_result open_standing(struct connection *connection,
                                      const struct bulk_request *request)
{
	struct subscriber *subscriber = standing_subscriber(connection, request->id);

	if (!subscriber || request->filters.count ||
	    !addr_equal(&subscriber->from.addr, &connection->stream->peer))
		return BULK_PROHIBITED;
	if (connection->standing && connection->standing != subscriber)
		return BULK_LIMIT;
	if (subscriber->push.standing && subscriber->push.standing != connection)
		connection_end(subscriber->push.standing);
	subscriber->push.standing = connection;
	connection->standing = subscriber;
	bulk_send_empty(connection,
	                &(struct bulk_reply){.more = true,
	                                     .id = request->id,
	                                     .partial = push_says_partial(subscriber)},
	                NULL, 0);
	push_wake(subscriber);
	return BULK_SUCCESS;
}

static void take_request(struct connection *connection, const struct bulk_request *request)
{
	struct bulk_reply refusal = {.result = connection->refusal, .id = request->id};

	if (!refusal.result)
		refusal.result =
		        (request->standing ? open_standing : bulk_retrieve)(connection, request);
	if (!refusal.result)
		return;
	connection->publisher->env->counters.bulk_refused++;
	bulk_send_empty(connection, &refusal, NULL, 0);
}

static size_t on_input(void *ctx, const uint8_t *data, size_t len)
{
	struct connection *connection = ctx;
	struct reader r = reader_of(data, len);
	struct bulk_request request;

	if (connection_is_full(connection)) {
		connection->paused = true;
		stream_pause(connection->stream, true);
		return 0;
	}
	if (data[0] == BULK_FIRST_BYTE && bulk_request_parse(&r, &request)) {
		take_request(connection, &request);
		return r.at;
	}
	if (r.status != WIRE_SHORT) {
		connection->publisher->env->counters.malformed++;
		log_limited(LEVEL_WARNING, "connection from %s closed: not a Map-Bulk-Request",
		            ADDR_TEXT(&connection->stream->peer));
		connection_end(connection);
	}
	return 0;
}

static void on_drained(void *ctx)
{
	struct connection *connection = ctx;

	connection_note_progress(connection);
	if (connection->paused)
		stream_pause(connection->stream, connection->paused = false);
	if (connection->standing)
		push_wake(connection->standing);
	if (connection->transaction_count)
		work_wake(&connection->publisher->work, &connection->job);
}

static void on_down(void *ctx, UNUSED const char *why)
{
	connection_end(ctx);
}

static enum bulk_result admission(const struct publisher *publisher, const struct site *site)
{
	if (!site || !site->conf->bulk)
		return BULK_PROHIBITED;
	if (site->connections >= publisher->env->conf->bulk.max_site_connections)
		return BULK_LIMIT;
	if (publisher->connection_count >= publisher->env->conf->bulk.max_connections)
		return BULK_OUT_OF_RESOURCES;
	return BULK_SUCCESS;
}

void connection_turn_away(struct publisher *publisher, struct stream *stream)
{
	publisher->env->counters.connections_refused++;
	stream_close(stream);
}

void connection_open(struct publisher *publisher, struct stream *stream)
{
	static const struct stream_handler handler = {NULL, on_input, on_drained, on_down};
	struct site *site = sites_by_rloc(publisher->sites, &stream->peer);
	enum bulk_result refusal = admission(publisher, site);

	if (!publisher->env->conf->bulk.enable ||
	    (refusal && publisher->refused_count >= REFUSED_MAX)) {
		connection_turn_away(publisher, stream);
		return;
	}
	struct connection *connection = NEW(struct connection);

	*connection = (struct connection){.publisher = publisher,
	                                  .stream = stream,
	                                  .site = refusal ? NULL : site,
	                                  .refusal = refusal};
	if (refusal) {
		publisher->refused_count++;
	} else {
		publisher->connection_count++;
		site->connections++;
	}
	list_append(&publisher->connections, &connection->link);
	bulk_start(connection);
	timer_init(&connection->timeout, publisher->env->net->clock, on_timeout, connection);
	timer_start(&connection->timeout, REFUSED_TIMEOUT);
	connection_note_progress(connection);
	stream->handler = &handler;
	stream->ctx = connection;
}

void connections_configure(struct publisher *publisher)
{
	LIST_EACH (struct connection, connection, &publisher->connections, link) {
		const struct site *site = connection->site;

		if (!publisher->env->conf->bulk.enable ||
		    !site_owns_rloc(publisher->sites, site, &connection->stream->peer) ||
		    !site->conf->bulk)
			connection_end(connection);
	}
}
