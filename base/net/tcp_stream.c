#include "base/net/tcp.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/net/socket.h"

#define IDLE_S 10
#define PROBE_S 5
#define DEAD_MS 25000

struct tcp_stream {
	struct stream stream;
	struct bufferevent *buffers; /* NULL if connecting failed at once */
	int fd;
	struct tcp_peer keys;
	struct timer later; /* defers callbacks, which a stream_*() call must not make */
	struct error *failure;
	bool connected, paused, down;
	bool delivering, closed;
};

static struct tcp_stream *tcp_of(const struct stream *stream)
{
	return CONTAINER_OF(stream, struct tcp_stream, stream);
}

static void destroy(struct tcp_stream *tcp)
{
	if (tcp->buffers)
		bufferevent_free(tcp->buffers);
	free(tcp->failure);
	free(tcp);
}

static void go_down(struct tcp_stream *tcp, const char *why)
{
	tcp->down = true;
	timer_stop(&tcp->later);
	if (tcp->buffers)
		bufferevent_disable(tcp->buffers, EV_READ | EV_WRITE);
	tcp->stream.handler->down(tcp->stream.ctx, why);
}

/* libevent reads 4 KiB at a time, which bounds the work of one wake-up. */
static void deliver(struct bufferevent *buffers, void *ctx)
{
	struct tcp_stream *tcp = ctx;
	struct evbuffer *input = bufferevent_get_input(buffers);
	size_t len = evbuffer_get_length(input), used = 0, taken = 1;
	const uint8_t *data = evbuffer_pullup(input, -1);

	tcp->delivering = true;
	while (data && taken && used < len && !tcp->paused && !tcp->closed) {
		taken = tcp->stream.handler->input(tcp->stream.ctx, data + used, len - used);
		used += taken;
	}
	tcp->delivering = false;
	evbuffer_drain(input, used);
	if (tcp->closed)
		destroy(tcp);
	else if (!tcp->paused && len - used >= STREAM_INPUT_MAX)
		go_down(tcp, "the peer sent too long a message");
}

static void written(UNUSED struct bufferevent *buffers, void *ctx)
{
	struct tcp_stream *tcp = ctx;

	if (tcp->stream.handler->drained)
		tcp->stream.handler->drained(tcp->stream.ctx);
}

static void happened(struct bufferevent *buffers, short what, void *ctx)
{
	struct tcp_stream *tcp = ctx;

	if (!(what & BEV_EVENT_CONNECTED)) {
		go_down(tcp, what & BEV_EVENT_EOF ? "closed by the peer" : strerror(errno));
		return;
	}
	tcp->connected = true;
	if (!tcp->paused)
		bufferevent_enable(buffers, EV_READ);
	if (tcp->stream.handler->up)
		tcp->stream.handler->up(tcp->stream.ctx);
}

static void catch_up(void *ctx)
{
	struct tcp_stream *tcp = ctx;

	if (tcp->failure) {
		struct error why = *tcp->failure;

		go_down(tcp, why.text);
	} else if (!tcp->paused) {
		/* Read on only now, so that down() cannot come before the buffered input. */
		bufferevent_enable(tcp->buffers, EV_READ);
		deliver(tcp->buffers, tcp);
	}
}

static void tcp_write(struct stream *stream, const uint8_t *data, size_t len)
{
	struct tcp_stream *tcp = tcp_of(stream);

	if (tcp->buffers && !tcp->down && bufferevent_write(tcp->buffers, data, len) != 0)
		shutdown(tcp->fd, SHUT_RDWR);
}

static size_t tcp_backlog(const struct stream *stream)
{
	struct bufferevent *buffers = tcp_of(stream)->buffers;

	return buffers ? evbuffer_get_length(bufferevent_get_output(buffers)) : 0;
}

static void tcp_pause(struct stream *stream, bool paused)
{
	struct tcp_stream *tcp = tcp_of(stream);
	bool changed = tcp->paused != paused;

	tcp->paused = paused;
	if (!changed || !tcp->connected || tcp->down)
		return;
	if (paused)
		bufferevent_disable(tcp->buffers, EV_READ);
	else
		timer_start(&tcp->later, 0);
}

static bool tcp_rekey(struct stream *stream, const struct tcp_auth *auth)
{
	struct tcp_stream *tcp = tcp_of(stream);
	const struct tcp_auth next = auth ? *auth : (struct tcp_auth){0};
	struct error ignored;

	if (tcp_auth_equal(&tcp->keys.auth, &next))
		return true;
	if (!tcp->connected || !tcp_auth_apply(tcp->fd, TCP_SOCKET_CONNECTED, &tcp->keys.addresses,
	                                       &tcp->keys.auth, &next, &ignored))
		return false;
	tcp->keys.auth = next;
	return true;
}

static void close_socket(struct tcp_stream *tcp)
{
	struct evbuffer *output = bufferevent_get_output(tcp->buffers);

	evbuffer_unfreeze(output, 1);
	while (tcp->connected && evbuffer_get_length(output) && evbuffer_write(output, tcp->fd) > 0)
		;
	/* With unread input, close() would send a reset and discard our unsent output. */
	recv(tcp->fd, NULL, STREAM_INPUT_MAX, MSG_TRUNC);
	bufferevent_disable(tcp->buffers, EV_READ | EV_WRITE);
	bufferevent_setfd(tcp->buffers, -1);
	close(tcp->fd);
}

static void tcp_close(struct stream *stream)
{
	struct tcp_stream *tcp = tcp_of(stream);

	tcp->closed = true;
	timer_stop(&tcp->later);
	if (tcp->buffers)
		close_socket(tcp);
	if (!tcp->delivering)
		destroy(tcp);
}

static struct tcp_stream *tcp_new(struct loop *loop, const struct addr *peer)
{
	static const struct stream_ops ops = {tcp_write, tcp_backlog, tcp_pause, tcp_rekey,
	                                      tcp_close};
	struct tcp_stream *tcp = NEW(struct tcp_stream);

	tcp->stream = (struct stream){.ops = &ops, .peer = *peer};
	tcp->keys.addresses = prefix_host(0, peer);
	timer_init(&tcp->later, &loop->clock, catch_up, tcp);
	return tcp;
}

static void attach(struct tcp_stream *tcp, struct loop *loop, int fd)
{
	socket_set(fd, IPPROTO_TCP, TCP_NODELAY, 1);
	socket_set(fd, SOL_SOCKET, SO_KEEPALIVE, 1);
	socket_set(fd, IPPROTO_TCP, TCP_KEEPIDLE, IDLE_S);
	socket_set(fd, IPPROTO_TCP, TCP_KEEPINTVL, PROBE_S);
	socket_set(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, DEAD_MS);
	tcp->fd = fd;
	tcp->buffers = must_have(bufferevent_socket_new(loop->base, fd, 0));
	bufferevent_setcb(tcp->buffers, deliver, written, happened, tcp);
	bufferevent_setwatermark(tcp->buffers, EV_WRITE, STREAM_LOW_WATER, 0);
	bufferevent_set_max_single_write(tcp->buffers, STREAM_HIGH_WATER);
}

struct stream *tcp_stream_accepted(struct loop *loop, int fd, const struct addr *peer,
                                   const struct tcp_peer *keys)
{
	struct tcp_stream *tcp = tcp_new(loop, peer);

	if (keys)
		tcp->keys = *keys;
	tcp->connected = true;
	attach(tcp, loop, fd);
	bufferevent_enable(tcp->buffers, EV_READ);
	return &tcp->stream;
}

static bool dial(int fd, const struct endpoint *to, const struct addr *from, unsigned link,
                 const struct tcp_peer *keys, struct error *error)
{
	if (!tcp_auth_apply(fd, TCP_SOCKET_NEW, &keys->addresses, NULL, &keys->auth, error))
		return false;
	socket_set(fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, 1);
	socket_pin(fd, link);
	if ((from && from->afi == to->addr.afi && !socket_bind(fd, &(struct endpoint){*from}, 0)) ||
	    (!endpoint_connect(fd, to) && errno != EINPROGRESS))
		return error_set(error, "%s", strerror(errno));
	return true;
}

struct stream *tcp_connect(struct loop *loop, const struct endpoint *to, const struct addr *from,
                           unsigned link, const struct tcp_auth *auth,
                           const struct stream_handler *handler, void *ctx)
{
	struct tcp_stream *tcp = tcp_new(loop, &to->addr);
	int fd = socket_open(to->addr.afi, SOCK_STREAM);
	struct error error;

	tcp->stream.handler = handler;
	tcp->stream.ctx = ctx;
	if (auth)
		tcp->keys.auth = *auth;
	if (fd < 0) {
		error_set(&error, "%s", strerror(errno));
	} else if (!dial(fd, to, from, link, &tcp->keys, &error)) {
		close(fd);
	} else {
		attach(tcp, loop, fd);
		bufferevent_socket_connect(tcp->buffers, NULL, 0);
		return &tcp->stream;
	}
	tcp->failure = memcpy(NEW(struct error), &error, sizeof(error));
	timer_start(&tcp->later, 0);
	return &tcp->stream;
}
