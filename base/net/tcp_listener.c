#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/net/socket.h"
#include "base/net/tcp.h"

#define BACKLOG 1024

struct tcp_socket {
	struct acceptor acceptor;
	struct endpoint local;
	bool wanted, fresh; /* during tcp_listen() */
	struct tcp_socket *next;
};

struct peers {
	const struct tcp_peer *at;
	size_t count;
};

struct tcp_listener {
	struct loop *loop;
	void (*accepted)(void *ctx, struct stream *stream);
	void *ctx;
	struct tcp_socket *sockets;
	struct peers peers;
	uint16_t picked_port;
};

struct tcp_listener *tcp_listener_new(struct loop *loop,
                                      void (*accepted)(void *ctx, struct stream *stream), void *ctx)
{
	struct tcp_listener *listener = NEW(struct tcp_listener);

	*listener = (struct tcp_listener){.loop = loop, .accepted = accepted, .ctx = ctx};
	return listener;
}

static void accepted(void *ctx, int fd, const struct sockaddr_storage *from)
{
	struct tcp_listener *listener = ctx;
	struct addr addr = endpoint_from_sockaddr(from).addr;
	const struct tcp_peer *closest = NULL;

	for (size_t i = 0; i < listener->peers.count; i++) {
		const struct tcp_peer *peer = &listener->peers.at[i];

		if (prefix_holds(&peer->addresses, &addr) &&
		    (!closest || peer->addresses.len > closest->addresses.len))
			closest = peer;
	}
	listener->accepted(listener->ctx, tcp_stream_accepted(listener->loop, fd, &addr, closest));
}

static const struct tcp_auth *keys_of(struct peers peers, const struct prefix *addresses)
{
	for (size_t i = 0; i < peers.count; i++)
		if (prefix_equal(&peers.at[i].addresses, addresses))
			return &peers.at[i].auth;
	return NULL;
}

/* Closes the connections not yet accepted: they were made with the old keys. */
static void drop_queued(const struct tcp_socket *sock)
{
	for (int i = 0, fd; i <= BACKLOG && (fd = accept(sock->acceptor.fd, NULL, NULL)) >= 0; i++)
		close(fd);
}

/* Goes on after a failure, so that a call with `old` and `new` swapped undoes everything. */
static bool change_keys(const struct tcp_socket *sock, struct peers old, struct peers new,
                        struct error *error)
{
	bool done = true, changed = false;
	struct error later;

	for (size_t i = 0; i < old.count + new.count; i++) {
		const struct tcp_peer *peer = i < old.count ? &old.at[i] : &new.at[i - old.count];
		const struct tcp_auth *from = keys_of(old, &peer->addresses);
		const struct tcp_auth *to = keys_of(new, &peer->addresses);

		if (peer->addresses.addr.afi != sock->local.addr.afi ||
		    &peer->auth != (to ? to : from) || (from && to && tcp_auth_equal(from, to)))
			continue;
		changed = true;
		if (!tcp_auth_apply(sock->acceptor.fd, TCP_SOCKET_LISTENING, &peer->addresses, from,
		                    to, done ? error : &later))
			done = false;
	}
	if (changed && !sock->fresh)
		drop_queued(sock);
	return done;
}

static struct tcp_socket *find(const struct tcp_listener *listener, const struct endpoint *local)
{
	struct tcp_socket *sock = listener->sockets;

	while (sock &&
	       !(addr_equal(&sock->local.addr, &local->addr) && sock->local.port == local->port))
		sock = sock->next;
	return sock;
}

static bool cannot_listen(const struct endpoint *local, struct error *error)
{
	return error_set(error, "cannot listen on TCP %s: %s", ENDPOINT_TEXT(local),
	                 strerror(errno));
}

static bool open_socket(struct tcp_listener *listener, struct endpoint *local, struct peers peers,
                        struct error *error)
{
	int fd = socket_open(local->addr.afi, SOCK_STREAM);

	if (fd < 0)
		return cannot_listen(local, error);
	struct tcp_socket *sock = NEW(struct tcp_socket);

	*sock = (struct tcp_socket){{listener->loop, fd, accepted, listener},
	                            *local,
	                            .wanted = true,
	                            .fresh = true,
	                            .next = listener->sockets};
	listener->sockets = sock;
	socket_set(fd, SOL_SOCKET, SO_REUSEADDR, 1);
	if (!change_keys(sock, (struct peers){0}, peers, error))
		return false;
	if (!socket_bind(fd, local, 0) || listen(fd, BACKLOG) != 0)
		return cannot_listen(local, error);
	sock->local.port = local->port = socket_local(fd).port;
	acceptor_start(&sock->acceptor);
	return true;
}

static bool open_missing(struct tcp_listener *listener, const struct addr *addrs, size_t count,
                         struct endpoint *local, struct peers peers, struct error *error)
{
	for (size_t i = 0; i < count; i++) {
		local->addr = addrs[i];
		struct tcp_socket *sock = find(listener, local);

		if (sock)
			sock->wanted = true;
	}
	/* Unwanted sockets stop listening, so that a wildcard can take the port. They stay bound,
	 * so that they can listen again if the change fails. */
	for (struct tcp_socket *sock = listener->sockets; sock; sock = sock->next)
		if (!sock->wanted)
			shutdown(sock->acceptor.fd, SHUT_RD);
	for (size_t i = 0; i < count; i++) {
		local->addr = addrs[i];
		if (!find(listener, local) && !open_socket(listener, local, peers, error))
			return false;
	}
	return true;
}

static bool rekey_kept(struct tcp_listener *listener, struct peers old, struct peers new,
                       struct error *error)
{
	bool done = true;

	for (struct tcp_socket *sock = listener->sockets; sock; sock = sock->next)
		if (sock->wanted && !sock->fresh && !change_keys(sock, old, new, error))
			done = false;
	return done;
}

/* Ends a change: with `commit` keeps the new set of sockets, else restores the old one. */
static void settle(struct tcp_listener *listener, bool commit)
{
	for (struct tcp_socket **link = &listener->sockets, *sock; (sock = *link);) {
		if (commit ? sock->wanted : !sock->fresh) {
			if (!sock->wanted)
				listen(sock->acceptor.fd, BACKLOG);
			sock->wanted = sock->fresh = false;
			link = &sock->next;
		} else {
			*link = sock->next;
			acceptor_close(&sock->acceptor);
			free(sock);
		}
	}
}

bool tcp_listen(struct tcp_listener *listener, const struct addr *addrs, size_t count,
                uint16_t port, const struct tcp_peer *peers, size_t peer_count, struct error *error)
{
	struct endpoint local = {.port = port ? port : listener->picked_port};
	struct peers new = {peers, peer_count};
	struct addr wildcards[2];

	if (!count) {
		count = socket_wildcards(wildcards);
		addrs = wildcards;
	}
	bool done = open_missing(listener, addrs, count, &local, new, error);

	if (done && !rekey_kept(listener, listener->peers, new, error)) {
		rekey_kept(listener, new, listener->peers, &(struct error){0});
		done = false;
	}
	settle(listener, done);
	if (!done)
		return false;
	struct tcp_peer *copy = must_resize((void *)listener->peers.at, peer_count, sizeof(*copy));

	for (size_t i = 0; i < peer_count; i++)
		copy[i] = peers[i];
	listener->peers = (struct peers){copy, peer_count};
	if (!port)
		listener->picked_port = local.port;
	return true;
}

void tcp_listener_free(struct tcp_listener *listener)
{
	if (!listener)
		return;
	settle(listener, true);
	free((void *)listener->peers.at);
	free(listener);
}
