/* Bulk clients and reliable sessions share a TCP port. This tells them apart. */
#include <stdlib.h>

#include "mapping-server/publish/bulk_connection.h"

/* A bulk client speaks first; an ETR waits for our Refresh. */
#define FIRST_BYTE_WAIT (200 * MSEC)
#define ARRIVALS_MAX 4096

/* A connection from an ETR that may be either. */
struct arrival {
	struct link link;
	struct server *server;
	struct stream *stream;
	struct timer timer;
};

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
		connection_open(server, stream);
}

static size_t arrival_input(void *ctx, const uint8_t *data, UNUSED size_t len)
{
	struct arrival *arrival = ctx;
	struct server *server = arrival->server;

	/* Resuming offers the same bytes again, to whoever has the stream by then. */
	stream_pause(arrival->stream, true);
	stream_pause(arrival->stream, false);
	if (data[0] == BULK_FIRST_BYTE)
		connection_open(server, end_arrival(arrival));
	else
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

void server_accept(struct server *server, struct stream *stream, uint16_t port)
{
	const struct ms_conf *conf = server->conf;
	bool session =
	        port == conf->port && registration_awaits(server->registration, &stream->peer);
	bool bulk = port == conf->bulk_port && conf->bulk.enable;

	if (session && bulk && server->arrival_count < ARRIVALS_MAX)
		await_first_byte(server, stream);
	else if (session && !bulk)
		registration_accept(server->registration, stream);
	else if (bulk && !session)
		connection_open(server, stream);
	else
		connection_turn_away(server, stream);
}

void arrivals_clear(struct server *server)
{
	LIST_EACH (struct arrival, arrival, &server->arrivals, link)
		stream_close(end_arrival(arrival));
}
