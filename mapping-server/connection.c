#include "mapping-server/connection.h"

#include <stdlib.h>

#include "base/log.h"
#include "mapping-server/bulk.h"
#include "mapping-server/subscriber.h"

/* A bulk client speaks first; an ETR waits for our Refresh. */
#define FIRST_BYTE_WAIT (200 * MSEC)
#define ARRIVALS_MAX 4096
/* Connections that stay open only to be told why they are refused. */
#define REFUSED_MAX 64
#define REFUSED_TIMEOUT (2 * SECOND)

/* A connection from an ETR that may be either. */
struct arrival {
	struct link link;
	struct server *server;
	struct stream *stream;
	struct timer timer;
};

static void note_progress(struct connection *connection)
{
	if (connection->site)
		timer_start(&connection->timeout, connection->server->conf->bulk.timeout_s * SECOND);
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

void connection_close(struct connection *connection)
{
	struct server *server = connection->server;

	bulk_stop(connection);
	if (connection->standing) {
		connection->standing->push.standing = NULL;
		push_wake(connection->standing);
	}
	if (connection->site) {
		connection->site->connections--;
		server->connection_count--;
	} else {
		server->refused_count--;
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
	connection->server->counters.connections_timed_out++;
	connection_close(connection);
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
		connection->server->counters.malformed++;
		log_limited(LEVEL_WARNING, "connection from %s closed: not a Map-Bulk-Request",
		            ADDR_TEXT(&connection->stream->peer));
		connection_close(connection);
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
		work_wake(&connection->server->work, &connection->job);
}

static void on_down(void *ctx, UNUSED const char *why)
{
	connection_close(ctx);
}

static enum bulk_result admission(const struct server *server, const struct site *site)
{
	if (!site || !site->conf->bulk)
		return BULK_PROHIBITED;
	if (site->connections >= server->conf->bulk.max_site_connections)
		return BULK_LIMIT;
	if (server->connection_count >= server->conf->bulk.max_connections)
		return BULK_OUT_OF_RESOURCES;
	return BULK_SUCCESS;
}

static void turn_away(struct server *server, struct stream *stream)
{
	server->counters.connections_refused++;
	stream_close(stream);
}

/* NULL if it has closed the stream. */
static struct connection *open_bulk(struct server *server, struct stream *stream)
{
	static const struct stream_handler handler = {NULL, on_input, on_drained, on_down};
	struct site *site = sites_by_rloc(&server->sites, &stream->peer);
	enum bulk_result refusal = admission(server, site);

	if (refusal && server->refused_count >= REFUSED_MAX) {
		turn_away(server, stream);
		return NULL;
	}
	struct connection *connection = NEW(struct connection);

	*connection = (struct connection){
	        .server = server, .stream = stream, .site = refusal ? NULL : site, .refusal = refusal};
	if (refusal) {
		server->refused_count++;
	} else {
		server->connection_count++;
		site->connections++;
	}
	list_append(&server->connections, &connection->link);
	bulk_start(connection);
	timer_init(&connection->timeout, server->net->clock, on_timeout, connection);
	timer_start(&connection->timeout, REFUSED_TIMEOUT);
	note_progress(connection);
	stream->handler = &handler;
	stream->ctx = connection;
	return connection;
}

static struct stream *end_arrival(struct arrival *arrival)
{
	struct stream *stream = arrival->stream;

	arrival->server->arrival_count--;
	timer_stop(&arrival->timer);
	list_remove(&arrival->link);
	free(arrival);
	return stream;
}

/* Another connection may have become the ETR's session meanwhile. */
static void arrival_is_not_bulk(void *ctx)
{
	struct server *server = ((struct arrival *)ctx)->server;
	struct stream *stream = end_arrival(ctx);

	if (registration_awaits(server->registration, &stream->peer))
		registration_accept(server->registration, stream);
	else
		open_bulk(server, stream);
}

static size_t arrival_input(void *ctx, const uint8_t *data, size_t len)
{
	struct arrival *arrival = ctx;
	struct server *server = arrival->server;

	if (data[0] == BULK_FIRST_BYTE) {
		struct connection *connection = open_bulk(server, end_arrival(arrival));

		return connection ? on_input(connection, data, len) : 0;
	}
	/* Pausing and resuming offers the same bytes again, to the next handler. */
	stream_pause(arrival->stream, true);
	stream_pause(arrival->stream, false);
	arrival_is_not_bulk(arrival);
	return 0;
}

static void arrival_down(void *ctx, UNUSED const char *why)
{
	stream_close(end_arrival(ctx));
}

static void await_first_byte(struct server *server, struct stream *stream)
{
	static const struct stream_handler handler = {NULL, arrival_input, NULL, arrival_down};
	struct arrival *arrival = NEW(struct arrival);

	*arrival = (struct arrival){.server = server, .stream = stream};
	list_append(&server->arrivals, &arrival->link);
	server->arrival_count++;
	timer_init(&arrival->timer, server->net->clock, arrival_is_not_bulk, arrival);
	timer_start(&arrival->timer, FIRST_BYTE_WAIT);
	stream->handler = &handler;
	stream->ctx = arrival;
}

void connection_accept(struct server *server, struct stream *stream, uint16_t port)
{
	const struct ms_conf *conf = server->conf;
	bool session = port == conf->port && registration_awaits(server->registration, &stream->peer);
	bool bulk = port == conf->bulk_port && conf->bulk.enable;

	if (session && bulk && server->arrival_count < ARRIVALS_MAX)
		await_first_byte(server, stream);
	else if (session && !bulk)
		registration_accept(server->registration, stream);
	else if (bulk && !session)
		open_bulk(server, stream);
	else
		turn_away(server, stream);
}

void connections_configure(struct server *server)
{
	LIST_EACH(struct connection, connection, &server->connections, link) {
		const struct site *site = sites_by_rloc(&server->sites, &connection->stream->peer);

		if (!server->conf->bulk.enable || !site || site != connection->site || !site->conf->bulk)
			connection_close(connection);
	}
	if (!server->conf->bulk.enable)
		LIST_EACH(struct arrival, arrival, &server->arrivals, link)
			stream_close(end_arrival(arrival));
}

void connections_clear(struct server *server)
{
	LIST_EACH(struct connection, connection, &server->connections, link)
		connection_close(connection);
	LIST_EACH(struct arrival, arrival, &server->arrivals, link)
		stream_close(end_arrival(arrival));
}
