#include "base/net/ares_loop.h"

#include <event2/event.h>
#include <stdlib.h>

#include "base/containers/list.h"
#include "base/mem.h"

#define TRY_MS 1000
#define TRIES 2
#define SHORTEST_TRY_MS 250 /* see follow_version() */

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

static int set_servers(ares_channel channel, const struct endpoint *servers, size_t count)
{
	struct ares_addr_port_node *nodes = must_alloc(count * sizeof(*nodes));

	for (size_t i = 0; i < count; i++) {
		nodes[i].next = i + 1 < count ? &nodes[i + 1] : NULL;
		nodes[i].family = afi_family(servers[i].addr.afi);
		memcpy(&nodes[i].addr, servers[i].addr.bytes, sizeof(nodes[i].addr));
		nodes[i].udp_port = nodes[i].tcp_port = servers[i].port;
	}
	int status = ares_set_servers_ports(channel, nodes);

	free(nodes);
	return status;
}

/* Makes a newer c-ares behave like 1.18. Returns the options that it has set. */
static int follow_version(UNUSED struct ares_options *options, UNUSED bool has_servers)
{
	int mask = 0;

#ifdef ARES_OPT_QUERY_CACHE
	/* Its cache would give one client subnet's answer to another. */
	options->qcache_max_ttl = 0;
	mask |= ARES_OPT_QUERY_CACHE;
#endif
#if ARES_VERSION >= 0x012000
	/*
	 * From 1.32, a server that has been quick gets only 250 ms, and no option raises that. Each
	 * further try gets twice as long, less up to half at random. Five add up to 3 s or more.
	 */
	if (has_servers) {
		options->tries = 5;
		options->maxtimeout = 2 * TRY_MS;
		mask |= ARES_OPT_MAXTIMEOUTMS;
	}
#endif
	return mask;
}

struct ares_loop *ares_loop_new(struct loop *loop, const struct endpoint *servers, size_t count,
                                struct error *error)
{
	struct ares_loop *ares = NEW(struct ares_loop);
	struct ares_options options = {.flags = ARES_FLAG_EDNS,
	                               .timeout = TRY_MS,
	                               .tries = TRIES,
	                               .sock_state_cb = socket_changed,
	                               .sock_state_cb_data = ares};

	ares->loop = loop;
	list_init(&ares->sockets);
	timer_init(&ares->timeout, &loop->clock, timed_out, ares);
	/* Without the flag, c-ares asks again by TCP for any answer of over 512 bytes. */
	int mask = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB |
	           (count ? ARES_OPT_FLAGS : 0) | follow_version(&options, count > 0);
	int status = ares_init_options(&ares->channel, &options, mask);

	if (status == ARES_SUCCESS && count)
		status = set_servers(ares->channel, servers, count);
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
	timer_hasten(&ares->timeout, SHORTEST_TRY_MS * MSEC);
	return ares->channel;
}
