#include "mapping-server/publish/bulk_connection.h"

#include <stdlib.h>

#include "mapping-server/publish/subscriber.h"

/* Connections that stay open only to be told why they are refused. */
#define REFUSED_MAX 64
#define REFUSED_TIMEOUT (2 * SECOND)

static void note_progress(struct connection *connection)
{
	if (connection->site)
		timer_start(&connection->timeout,
		            connection->publisher->env->conf->bulk.timeout_s * SECOND);
}

bool connection_is_full(const struct connection *connection)
{
	return stream_backlog(connection->stream) >= STREAM_HIGH_WATER;
}

void connection_write(struct connection *connection, const struct writer *message)
{
	stream_write(connection->stream, message->data, message->len);
	note_progress(connection);
}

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
		note_progress(connection);
		return;
	}
	connection->publisher->env->counters.connections_timed_out++;
	connection_end(connection);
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
		bulk_receive(connection, &request);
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

	note_progress(connection);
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
	note_progress(connection);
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
