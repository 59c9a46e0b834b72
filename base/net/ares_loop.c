#include "base/net/ares_loop.h"

#include <event2/event.h>
#include <stdlib.h>

#include "base/containers/list.h"
#include "base/mem.h"

#define TRY_MS 1000
#define TRIES 2

struct ares_socket {
	struct link link;
	struct event *event;
};

struct ares_loop {
	struct loop *loop;
	ares_channel channel;
	struct link sockets;
	struct timer timeout;
};

static void process(struct ares_loop *ares, int readable, int writable)
{
	struct timeval wait;

	ares_process_fd(ares->channel, readable, writable);
	if (ares_timeout(ares->channel, NULL, &wait))
		timer_start(&ares->timeout, wait.tv_sec * SECOND + wait.tv_usec);
}

static void timed_out(void *ctx)
{
	process(ctx, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
}

static void ready(evutil_socket_t fd, short what, void *ctx)
{
	process(ctx, what & EV_READ ? fd : ARES_SOCKET_BAD, what & EV_WRITE ? fd : ARES_SOCKET_BAD);
}

static void socket_changed(void *ctx, ares_socket_t fd, int readable, int writable)
{
	struct ares_loop *ares = ctx;
	short what = (short)(EV_PERSIST | (readable ? EV_READ : 0) | (writable ? EV_WRITE : 0));

	LIST_EACH (struct ares_socket, sock, &ares->sockets, link)
		if (event_get_fd(sock->event) == fd) {
			list_remove(&sock->link);
			event_free(sock->event);
			free(sock);
			break;
		}
	if (!readable && !writable)
		return;
	struct ares_socket *sock = NEW(struct ares_socket);

	sock->event = must_have(event_new(ares->loop->base, fd, what, ready, ares));
	event_add(sock->event, NULL);
	list_append(&ares->sockets, &sock->link);
}

struct ares_loop *ares_loop_new(struct loop *loop, struct error *error)
{
	struct ares_loop *ares = NEW(struct ares_loop);
	struct ares_options options = {.timeout = TRY_MS,
	                               .tries = TRIES,
	                               .sock_state_cb = socket_changed,
	                               .sock_state_cb_data = ares};

	ares->loop = loop;
	list_init(&ares->sockets);
	timer_init(&ares->timeout, &loop->clock, timed_out, ares);
	int status =
	        ares_init_options(&ares->channel, &options,
	                          ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);

	if (status == ARES_SUCCESS)
		return ares;
	error_set(error, "cannot set up DNS look-ups: %s", ares_strerror(status));
	ares_loop_free(ares);
	return NULL;
}

void ares_loop_free(struct ares_loop *ares)
{
	if (!ares)
		return;
	if (ares->channel)
		ares_destroy(ares->channel);
	timer_stop(&ares->timeout);
	free(ares);
}

ares_channel ares_loop_channel(struct ares_loop *ares)
{
	timer_hasten(&ares->timeout, 0);
	return ares->channel;
}
