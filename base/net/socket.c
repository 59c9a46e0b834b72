#include "base/net/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <unistd.h>

#include "base/log.h"

#define BURST_BUFFER (4 << 20) /* for bursts, such as a queue's release */
#define ACCEPTS_AT_ONCE 32
#define ACCEPT_REST (100 * MSEC)

bool socket_set(int fd, int level, int option, int value)
{
	return setsockopt(fd, level, option, &value, sizeof(value)) == 0;
}

int socket_open(unsigned afi, int type)
{
	int fd = socket(afi_family(afi), type | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd >= 0 && afi == AFI_IPV6)
		socket_set(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
	return fd;
}

bool socket_bind(int fd, const struct endpoint *local, unsigned scope)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_sockaddr(local, &address);

	if (local->addr.afi == AFI_IPV6)
		((struct sockaddr_in6 *)&address)->sin6_scope_id = scope;
	if (addr_is_unicast(&local->addr))
		socket_set(fd, IPPROTO_IP, IP_FREEBIND, 1);
	return bind(fd, (struct sockaddr *)&address, len) == 0;
}

bool socket_pin(int fd, unsigned link)
{
	return !link || socket_set(fd, SOL_SOCKET, SO_BINDTOIFINDEX, (int)link);
}

int socket_abandon(int fd)
{
	int cause = errno;

	close(fd);
	errno = cause;
	return -1;
}

size_t socket_wildcards(struct addr addrs[2])
{
	int fd = socket_open(AFI_IPV6, SOCK_DGRAM);

	addrs[0] = (struct addr){AFI_IPV4};
	addrs[1] = (struct addr){AFI_IPV6};
	if (fd < 0)
		return errno == EAFNOSUPPORT ? 1 : 2;
	close(fd);
	return 2;
}

/* Pauses after accept() failed: the connection stays queued, so retrying at once would spin. */
static void acceptor_rest(struct acceptor *acceptor)
{
	log_limited(LEVEL_WARNING, "cannot accept a connection: %s", strerror(errno));
	watch_free(acceptor->watch);
	acceptor->watch = NULL;
	timer_start(&acceptor->rest, ACCEPT_REST);
}

static void acceptor_ready(void *ctx)
{
	struct acceptor *acceptor = ctx;

	for (int i = 0; i < ACCEPTS_AT_ONCE; i++) {
		struct sockaddr_storage peer;
		socklen_t len = sizeof(peer);
		int fd = accept4(acceptor->fd, (struct sockaddr *)&peer, &len,
		                 SOCK_NONBLOCK | SOCK_CLOEXEC);

		if (fd < 0) {
			if (errno != EAGAIN && errno != ECONNABORTED && errno != EINTR)
				acceptor_rest(acceptor);
			return;
		}
		acceptor->accepted(acceptor->ctx, fd, &peer);
	}
}

static void acceptor_resume(void *ctx)
{
	struct acceptor *acceptor = ctx;

	acceptor->watch = watch_fd(acceptor->loop, acceptor->fd, acceptor_ready, acceptor);
}

void acceptor_start(struct acceptor *acceptor)
{
	timer_init(&acceptor->rest, &acceptor->loop->clock, acceptor_resume, acceptor);
	acceptor_resume(acceptor);
}

void acceptor_close(struct acceptor *acceptor)
{
	timer_stop(&acceptor->rest);
	watch_free(acceptor->watch);
	close(acceptor->fd);
}

int socket_bound(enum afi afi, uint16_t port)
{
	int fd = socket_open(afi, SOCK_DGRAM);

	if (fd < 0)
		return -1;
	/* A socket with a port of the kernel's choice only sends. */
	socket_set(fd, SOL_SOCKET, SO_RCVBUF, port ? BURST_BUFFER : 0);
	socket_set(fd, SOL_SOCKET, port ? SO_RCVBUFFORCE : SO_SNDBUFFORCE, BURST_BUFFER);
	return endpoint_bind(fd, &(struct endpoint){{(uint8_t)afi}, port}) ? fd
	                                                                   : socket_abandon(fd);
}
