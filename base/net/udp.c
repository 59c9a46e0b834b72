#include "base/net/udp.h"

#include <errno.h>
#include <net/if.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/mem.h"
#include "base/net/interfaces.h"
#include "base/net/socket.h"
#include "base/net/udp_socket.h"

#define BATCHES_AT_ONCE 8
#define PORT_TRIES 8
/* Holds any datagram. The odd size keeps the slots' first bytes in different cache sets. */
#define SLOT_SIZE (65536 + 192)

struct sockets {
	struct udp_socket *at[UDP_BINDINGS_MAX];
	size_t count;
};

struct udp {
	void (*preview)(void *ctx, const struct datagram *datagrams, size_t count);
	void *preview_ctx;
	struct loop *loop;
	void (*receive)(void *ctx, const struct datagram *datagram);
	void *ctx;
	struct sockets sockets;
	uint16_t picked_port;
	char interface[IF_NAMESIZE];
	uint64_t send_failures;
	struct host_watch *host_watch;
	struct egress *egress;
	unsigned local_link;
	struct udp_socket *reading;

	struct udp_batch in, out;
	struct udp_socket *senders[UDP_BATCH];
	size_t queued, queued_bytes;
	uint8_t out_bytes[SLOT_SIZE], in_bytes[UDP_BATCH][SLOT_SIZE];
};

struct udp *udp_new(struct loop *loop, void (*receive)(void *ctx, const struct datagram *datagram),
                    void *ctx)
{
	struct udp *udp = NEW(struct udp);

	udp->loop = loop;
	udp->receive = receive;
	udp->ctx = ctx;
	for (size_t i = 0; i < UDP_BATCH; i++)
		udp_batch_expect(&udp->in, i, udp->in_bytes[i], SLOT_SIZE);
	return udp;
}

/* Retries a failed send from our other addresses: the first may be gone or have no route. */
static void send_again(struct udp *udp, size_t slot)
{
	const struct udp_socket *failed = udp->senders[slot];
	struct msghdr *header = &udp->out.messages[slot].msg_hdr;
	bool source_matters = errno != EAGAIN && errno != ENOBUFS && errno != EMSGSIZE;
	bool had_source = header->msg_controllen;

	header->msg_controllen = 0;
	for (size_t i = 0; source_matters && i < udp->sockets.count; i++) {
		const struct udp_socket *sock = udp->sockets.at[i];

		if ((sock != failed || had_source) && (sock->wildcard || sock->exists) &&
		    sock->local.addr.afi == failed->local.addr.afi &&
		    sendmsg(sock->fd, header, 0) >= 0)
			return;
	}
	udp->send_failures++;
}

static void flush(struct udp *udp)
{
	for (size_t first = 0; first < udp->queued;) {
		unsigned run = 1;

		while (first + run < udp->queued &&
		       udp->senders[first + run] == udp->senders[first])
			run++;
		int sent = sendmmsg(udp->senders[first]->fd, &udp->out.messages[first], run, 0);

		if (sent > 0)
			first += (size_t)sent;
		else
			send_again(udp, first++);
	}
	udp->queued = udp->queued_bytes = 0;
}

/* Ranks a socket of the peer's family as the one to send from; higher is better. */
static int fitness(const struct udp_socket *sock, const struct addr *peer, const struct addr *from)
{
	if (from && addr_equal(&sock->local.addr, from))
		return 6;
	if (sock->wildcard)
		return from ? 5 : 3;
	if (sock->exists)
		return addr_is_loopback(&sock->local.addr) && !addr_is_loopback(peer) ? 2 : 4;
	return 1;
}

static struct udp_socket *socket_for(const struct udp *udp, const struct addr *peer,
                                     const struct addr *from)
{
	struct udp_socket *best = NULL;

	for (size_t i = 0; i < udp->sockets.count; i++) {
		struct udp_socket *sock = udp->sockets.at[i];

		if (sock->local.addr.afi == peer->afi &&
		    (!best || fitness(sock, peer, from) > fitness(best, peer, from)))
			best = sock;
	}
	return best;
}

static void readable(void *ctx);

static struct udp_socket *pinned(struct udp *udp, struct udp_socket *sock, const struct addr *peer)
{
	unsigned link = udp->egress ? egress_link(udp->egress, &sock->local.addr, peer) : 0;

	if (link && !sock->twin && (sock->twin = udp_socket_open_twin(sock, link))) {
		sock->twin->udp = udp;
		sock->twin->watch = watch_fd(udp->loop, sock->twin->fd, readable, sock->twin);
	}
	return sock->twin && sock->twin->link == link ? sock->twin : sock;
}

void udp_pin(struct udp *udp, struct egress *egress)
{
	udp->egress = egress;
	for (size_t i = 0; i < udp->sockets.count; i++) {
		struct udp_socket *sock = udp->sockets.at[i];

		if (sock->twin && sock->twin->link != egress_home(egress, &sock->local.addr)) {
			udp_socket_close(sock->twin);
			sock->twin = NULL;
		}
	}
}

void udp_set_local_link(struct udp *udp, unsigned link)
{
	udp->local_link = link;
}

void udp_send(struct udp *udp, const struct endpoint *to, const struct addr *from,
              const uint8_t *data, size_t len)
{
	if (from && (from->afi != to->addr.afi || !addr_is_unicast(from)))
		from = NULL;
	struct udp_socket *sock = socket_for(udp, &to->addr, from);

	if (!sock || len > SLOT_SIZE) {
		udp->send_failures++;
		return;
	}
	if (udp->queued == UDP_BATCH || udp->queued_bytes + len > SLOT_SIZE)
		flush(udp);
	udp_batch_address(&udp->out, udp->queued, to, sock->wildcard ? from : NULL,
	                  memcpy(udp->out_bytes + udp->queued_bytes, data, len), len);
	if (addr_is_link_local(&to->addr))
		((struct sockaddr_in6 *)udp->out.messages[udp->queued].msg_hdr.msg_name)
		        ->sin6_scope_id = udp->local_link;
	udp->senders[udp->queued++] = pinned(udp, sock, &to->addr);
	udp->queued_bytes += len;
	if (!udp->reading)
		flush(udp);
}

struct endpoint udp_local(struct udp *udp, const struct addr *peer)
{
	const struct udp_socket *sock = socket_for(udp, peer, NULL);

	if (sock && sock->wildcard)
		return (struct endpoint){interfaces_source_for(peer), sock->local.port};
	return sock && sock->exists ? sock->local : (struct endpoint){0};
}

uint64_t udp_send_failures(const struct udp *udp)
{
	return udp->send_failures;
}

void udp_preview(struct udp *udp,
                 void (*preview)(void *ctx, const struct datagram *datagrams, size_t count),
                 void *ctx)
{
	udp->preview = preview;
	udp->preview_ctx = ctx;
}

static void show_batch(struct udp *udp, size_t count)
{
	struct datagram datagrams[UDP_BATCH];

	for (size_t i = 0; i < count; i++)
		datagrams[i] = (struct datagram){udp->in_bytes[i], udp->in.messages[i].msg_len};
	udp->preview(udp->preview_ctx, datagrams, count);
}

/* Returns whether more may be waiting. */
static bool read_batch(struct udp *udp, struct udp_socket *sock)
{
	int count = recvmmsg(sock->fd, udp->in.messages, UDP_BATCH, 0, NULL);
	bool wildcard = sock->wildcard;
	struct datagram datagram = {.to = sock->local.addr};

	if (udp->preview && count > 1)
		show_batch(udp, (size_t)count);
	udp->reading = sock;
	for (size_t i = 0; (int)i < count; i++) {
		datagram.data = udp->in_bytes[i];
		datagram.len = udp->in.messages[i].msg_len;
		datagram.from = endpoint_from_sockaddr(&udp->in.envelopes[i].peer);
		datagram.link = udp_batch_link(&udp->in, i);
		if (wildcard)
			datagram.to = udp_batch_destination(&udp->in, i);
		udp_batch_expect(&udp->in, i, udp->in_bytes[i], SLOT_SIZE);
		udp->receive(udp->ctx, &datagram);
	}
	bool still_open = udp->reading;

	udp->reading = NULL;
	flush(udp);
	return still_open && count == UDP_BATCH;
}

static void readable(void *ctx)
{
	struct udp_socket *sock = ctx;

	for (int i = 0; i < BATCHES_AT_ONCE && read_batch(sock->udp, sock); i++)
		;
}

static struct udp_socket *find(const struct sockets *sockets, const struct endpoint *local,
                               unsigned scope)
{
	for (size_t i = 0; i < sockets->count; i++)
		if (addr_equal(&sockets->at[i]->local.addr, &local->addr) &&
		    sockets->at[i]->local.port == local->port && sockets->at[i]->scope == scope)
			return sockets->at[i];
	return NULL;
}

static void close_others(struct sockets *sockets, const struct sockets *kept)
{
	for (size_t i = 0; i < sockets->count; i++)
		if (!find(kept, &sockets->at[i]->local, sockets->at[i]->scope))
			udp_socket_close(sockets->at[i]);
	sockets->count = 0;
}

static bool add(struct udp *udp, struct sockets *next, struct endpoint *local, bool private_port,
                const char *interface, struct error *error)
{
	unsigned scope = udp_scope(&local->addr, interface);
	struct udp_socket *sock = find(&udp->sockets, local, scope);

	if (scope && !*interface)
		return error_set(error, "%s is link-local, so it needs an interface",
		                 ADDR_TEXT(&local->addr));
	if (find(next, local, scope))
		return true;
	if (!sock)
		sock = udp_socket_open(local, interface, private_port);
	if (!sock)
		return error_set(error, "cannot bind UDP %s: %s", ENDPOINT_TEXT(local),
		                 strerror(errno));
	if (!sock->watch) {
		sock->udp = udp;
		sock->watch = watch_fd(udp->loop, sock->fd, readable, sock);
	}
	local->port = sock->local.port;
	next->at[next->count++] = sock;
	return true;
}

/* Lets our old sockets share their port, so that a wildcard that replaces them can bind. */
static void yield_port(const struct sockets *sockets, bool yield)
{
	for (size_t i = 0; i < sockets->count; i++)
		socket_set(sockets->at[i]->fd, SOL_SOCKET, SO_REUSEADDR,
		           yield || sockets->at[i]->shared);
}

void udp_share(struct udp *udp)
{
	for (size_t i = 0; i < udp->sockets.count; i++)
		udp->sockets.at[i]->shared = true;
	yield_port(&udp->sockets, true);
}

static bool replace(struct udp *udp, const struct addr *addrs, size_t count, uint16_t port,
                    const char *interface, struct error *error)
{
	struct endpoint local = {.port = port ? port : udp->picked_port};
	struct sockets next = {0};

	for (size_t i = 0; i < count; i++) {
		local.addr = addrs[i];
		if (!add(udp, &next, &local, !port, interface, error)) {
			close_others(&next, &udp->sockets);
			return false;
		}
	}
	close_others(&udp->sockets, &next);
	udp->sockets = next;
	if (!port)
		udp->picked_port = local.port;
	return true;
}

static void interfaces_changed(void *udp)
{
	udp_rejoin(udp);
}

bool udp_bind(struct udp *udp, const struct addr *addrs, size_t count, uint16_t port,
              const char *interface, struct error *error)
{
	char name[IF_NAMESIZE];
	struct addr wildcards[2];
	bool bound = false;

	if (count > UDP_BINDINGS_MAX)
		return error_set(error, "at most %d addresses to listen on", UDP_BINDINGS_MAX);
	if (snprintf(name, sizeof(name), "%s", interface ? interface : "") >= IF_NAMESIZE)
		return error_set(error, "an interface's name has at most %d bytes",
		                 IF_NAMESIZE - 1);
	if (!count) {
		count = socket_wildcards(wildcards);
		addrs = wildcards;
	} else if (!udp->host_watch) {
		udp->host_watch = host_watch_new(udp->loop, interfaces_changed, udp);
	}
	flush(udp);
	udp->reading = NULL;
	yield_port(&udp->sockets, true);
	/* A port that is free on the first address may be taken on another. */
	for (int tries = port || udp->picked_port ? 1 : PORT_TRIES; tries && !bound; tries--)
		bound = replace(udp, addrs, count, port, name, error);
	yield_port(&udp->sockets, false);
	if (bound) {
		memcpy(udp->interface, name, sizeof(name));
		udp_rejoin(udp);
	}
	return bound;
}

bool udp_can_bind(const struct udp *udp, const struct addr *addr, uint16_t port)
{
	struct endpoint local = {*addr, port ? port : udp->picked_port};

	if (find(&udp->sockets, &local, 0))
		return true;
	yield_port(&udp->sockets, true);
	struct udp_socket *trial = udp_socket_open(&local, udp->interface, !port);
	bool bound = trial;

	yield_port(&udp->sockets, false);
	udp_socket_close(trial);
	return bound;
}

/* A link-local address is bound on one interface, whose index changes if it is recreated. */
static void follow_scope(struct udp *udp, struct udp_socket **sock)
{
	if ((*sock)->scope == udp_scope(&(*sock)->local.addr, udp->interface))
		return;
	struct udp_socket *fresh = udp_socket_open(&(*sock)->local, udp->interface, false);

	if (!fresh)
		return;
	udp_socket_close(*sock);
	fresh->udp = udp;
	fresh->watch = watch_fd(udp->loop, fresh->fd, readable, fresh);
	*sock = fresh;
}

void udp_rejoin(struct udp *udp)
{
	for (size_t i = 0; i < udp->sockets.count; i++) {
		follow_scope(udp, &udp->sockets.at[i]);
		udp_socket_refresh(udp->sockets.at[i], udp->interface);
	}
}

void udp_free(struct udp *udp)
{
	if (!udp)
		return;
	host_watch_free(udp->host_watch);
	close_others(&udp->sockets, &(struct sockets){0});
	free(udp);
}
