#include "base/daemon/metrics.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/http.h>
#include <event2/listener.h>
#include <stdlib.h>

#include "base/mem.h"
#include "base/net/socket.h"

#define CONNECTIONS_MAX 16
#define LIFETIME (9 * SECOND)
#define SWEEP SECOND
#define REQUEST_MAX 8192

struct metrics {
	struct loop *loop;
	const char *prefix;
	stats_source *source;
	void *ctx;
	struct evhttp *http;
	struct evconnlistener *listener;
	/* evhttp bounds neither the number of connections nor their age, so we track each. */
	struct connection {
		struct bufferevent *buffers;
		usec since;
	} connections[CONNECTIONS_MAX];
	size_t next;
	struct timer sweep;
};

static void answer(struct evhttp_request *request, void *ctx)
{
	const struct metrics *metrics = ctx;
	struct evkeyvalq *headers = evhttp_request_get_output_headers(request);
	char *text = NULL;
	size_t len = 0;
	FILE *out = must_have(open_memstream(&text, &len));

	stats_to_metrics(metrics->source, metrics->ctx, metrics->prefix, out);
	fclose(out);
	evbuffer_add(evhttp_request_get_output_buffer(request), text, len);
	free(text);
	evhttp_add_header(headers, "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
	evhttp_add_header(headers, "Connection", "close");
	evhttp_send_reply(request, HTTP_OK, "OK", NULL);
}

/* Shuts the socket down; evhttp then sees the end of the stream and frees the connection. */
static void cut(struct bufferevent *buffers)
{
	shutdown(bufferevent_getfd(buffers), SHUT_RDWR);
}

static void release(struct connection *connection)
{
	if (!connection->buffers)
		return;
	cut(connection->buffers);
	bufferevent_decref(connection->buffers);
	connection->buffers = NULL;
}

static void input_changed(struct evbuffer *input, UNUSED const struct evbuffer_cb_info *change,
                          void *buffers)
{
	if (evbuffer_get_length(input) > (size_t)2 * REQUEST_MAX)
		cut(buffers);
}

static struct bufferevent *connected(struct event_base *base, void *ctx)
{
	struct metrics *metrics = ctx;
	struct connection *connection = &metrics->connections[metrics->next++ % CONNECTIONS_MAX];
	struct bufferevent *buffers =
	        must_have(bufferevent_socket_new(base, -1, BEV_OPT_CLOSE_ON_FREE));

	release(connection);
	bufferevent_incref(buffers);
	evbuffer_add_cb(bufferevent_get_input(buffers), input_changed, buffers);
	*connection = (struct connection){buffers, clock_now(&metrics->loop->clock)};
	return buffers;
}

static void accept_failed(struct evconnlistener *listener, UNUSED void *ctx)
{
	evconnlistener_disable(listener);
}

static void sweep(void *ctx)
{
	struct metrics *metrics = ctx;

	for (size_t i = 0; i < CONNECTIONS_MAX; i++)
		if (clock_now(&metrics->loop->clock) - metrics->connections[i].since >= LIFETIME)
			release(&metrics->connections[i]);
	evconnlistener_enable(metrics->listener);
	timer_start(&metrics->sweep, SWEEP);
}

static int listen_at(const struct endpoint *local)
{
	int fd = socket_open(local->addr.afi, SOCK_STREAM);

	if (fd >= 0 && !(socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1) && socket_bind(fd, local, 0) &&
	                 listen(fd, CONNECTIONS_MAX) == 0))
		return socket_abandon(fd);
	return fd;
}

struct metrics *metrics_open(struct loop *loop, const struct endpoint *local, const char *prefix,
                             stats_source *source, void *ctx, struct error *error)
{
	int fd = listen_at(local);

	if (fd < 0) {
		error_set(error, "cannot serve metrics on %s: %s", ENDPOINT_TEXT(local),
		          strerror(errno));
		return NULL;
	}
	struct metrics *metrics = NEW(struct metrics);

	*metrics = (struct metrics){loop, prefix, source, ctx, must_have(evhttp_new(loop->base))};
	metrics->listener =
	        must_have(evconnlistener_new(loop->base, NULL, NULL, LEV_OPT_CLOSE_ON_FREE, 0, fd));
	must_have(evhttp_bind_listener(metrics->http, metrics->listener));
	evconnlistener_set_error_cb(metrics->listener, accept_failed);
	evhttp_set_allowed_methods(metrics->http, EVHTTP_REQ_GET);
	evhttp_set_max_headers_size(metrics->http, REQUEST_MAX);
	evhttp_set_max_body_size(metrics->http, 0);
	evhttp_set_bevcb(metrics->http, connected, metrics);
	evhttp_set_cb(metrics->http, "/metrics", answer, metrics);
	timer_init(&metrics->sweep, &loop->clock, sweep, metrics);
	timer_start(&metrics->sweep, SWEEP);
	return metrics;
}

void metrics_close(struct metrics *metrics)
{
	if (!metrics)
		return;
	for (size_t i = 0; i < CONNECTIONS_MAX; i++)
		release(&metrics->connections[i]);
	timer_stop(&metrics->sweep);
	evhttp_free(metrics->http);
	free(metrics);
}
