#include "mapping-server/arrival.h"

#include <stdlib.h>

#include "wire/bulk.h"

/* A bulk client speaks first; an ETR waits for our Refresh. */
#define FIRST_BYTE_WAIT (200 * MSEC)
#define ARRIVALS_MAX 4096

/* A connection from an ETR's address, which may be a bulk client or a reliable session. */
struct arrival {
	struct link link;
	struct arrivals *arrivals;
	struct stream *stream;
	struct timer timer;
};

static struct stream *end_arrival(struct arrival *arrival)
{
	struct stream *stream = arrival->stream;

	arrival->arrivals->count--;
	timer_stop(&arrival->timer);
	list_remove(&arrival->link);
	free(arrival);
	return stream;
}

/* Another connection may have become the ETR's session meanwhile. */
static void arrival_is_not_bulk(void *ctx)
{
	struct arrivals *arrivals = ((struct arrival *)ctx)->arrivals;
	struct stream *stream = end_arrival(ctx);

	if (registration_awaits(arrivals->registration, &stream->peer))
		registration_accept(arrivals->registration, stream);
	else
		connection_open(arrivals->publisher, stream);
}

static size_t arrival_input(void *ctx, const uint8_t *data, UNUSED size_t len)
{
	struct arrival *arrival = ctx;
	struct arrivals *arrivals = arrival->arrivals;

	/* Pausing and resuming makes the stream offer these bytes again, to its next handler. */
	stream_pause(arrival->stream, true);
	stream_pause(arrival->stream, false);
	if (data[0] == BULK_FIRST_BYTE)
		connection_open(arrivals->publisher, end_arrival(arrival));
	else
		arrival_is_not_bulk(arrival);
	return 0;
}

static void arrival_down(void *ctx, UNUSED const char *why)
{
	stream_close(end_arrival(ctx));
}

static void await_first_byte(struct arrivals *arrivals, struct stream *stream)
{
	static const struct stream_handler handler = {NULL, arrival_input, NULL, arrival_down};
	struct arrival *arrival = NEW(struct arrival);

	*arrival = (struct arrival){.arrivals = arrivals, .stream = stream};
	list_append(&arrivals->undecided, &arrival->link);
	arrivals->count++;
	timer_init(&arrival->timer, arrivals->env->net->clock, arrival_is_not_bulk, arrival);
	timer_start(&arrival->timer, FIRST_BYTE_WAIT);
	stream->handler = &handler;
	stream->ctx = arrival;
}

void arrivals_accept(struct arrivals *arrivals, struct stream *stream, uint16_t port)
{
	const struct ms_conf *conf = arrivals->env->conf;
	bool session =
	        port == conf->port && registration_awaits(arrivals->registration, &stream->peer);
	bool bulk = port == conf->bulk_port && conf->bulk.enable;

	if (session && bulk && arrivals->count < ARRIVALS_MAX)
		await_first_byte(arrivals, stream);
	else if (session && !bulk)
		registration_accept(arrivals->registration, stream);
	else if (bulk && !session)
		connection_open(arrivals->publisher, stream);
	else
		connection_turn_away(arrivals->publisher, stream);
}

void arrivals_init(struct arrivals *arrivals, struct server_env *env,
                   struct registration *registration, struct publisher *publisher)
{
	*arrivals = (struct arrivals){env, registration, publisher};
	list_init(&arrivals->undecided);
}

void arrivals_clear(struct arrivals *arrivals)
{
	LIST_EACH (struct arrival, arrival, &arrivals->undecided, link)
		stream_close(end_arrival(arrival));
}
