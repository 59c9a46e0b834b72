#include "base/net/udp_socket.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/mem.h"
#include "base/net/interfaces.h"
#include "base/net/socket.h"

#define BUFFER_SIZE (4 * 1024 * 1024)
#define LOOPBACK_INDEX 1

unsigned udp_scope(const struct addr *addr, const char *interface)
{
	const uint8_t *bytes = addr->bytes;
	bool link_local = bytes[0] == 0xff ? (bytes[1] & 0x0f) <= 2 : addr_is_link_local(addr);

	if (addr->afi != AFI_IPV6 || !link_local)
		return 0;
	unsigned index = if_nametoindex(interface);

	return index ? index : LOOPBACK_INDEX;
}

static void set_options(const struct udp_socket *sock)
{
	bool v4 = sock->local.addr.afi == AFI_IPV4;
	int level = v4 ? IPPROTO_IP : IPPROTO_IPV6;

	/* Only CAP_NET_ADMIN may exceed net.core.rmem_max. */
	if (!socket_set(sock->fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_SIZE))
		socket_set(sock->fd, SOL_SOCKET, SO_RCVBUF, BUFFER_SIZE);
	if (!socket_set(sock->fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_SIZE))
		socket_set(sock->fd, SOL_SOCKET, SO_SNDBUF, BUFFER_SIZE);
	/* By default a socket also receives the groups that other programs joined. */
	socket_set(sock->fd, level, v4 ? IP_MULTICAST_ALL : IPV6_MULTICAST_ALL, 0);
	socket_set(sock->fd, level, v4 ? IP_PKTINFO : IPV6_RECVPKTINFO, 1);
}

static bool bind_as(struct udp_socket *sock, bool shared)
{
	sock->shared = shared;
	return socket_set(sock->fd, SOL_SOCKET, SO_REUSEADDR, shared) &&
	       socket_bind(sock->fd, &sock->local, sock->scope);
}

struct udp_socket *udp_socket_open(const struct endpoint *local, const char *interface,
                                   bool private_port)
{
	struct udp_socket sock = {.local = *local,
	                          .wildcard = addr_is_unspecified(&local->addr),
	                          .group = addr_is_multicast(&local->addr),
	                          .scope = udp_scope(&local->addr, interface)};

	sock.fd = socket_open(local->addr.afi, SOCK_DGRAM);
	if (sock.fd < 0)
		return NULL;
	set_options(&sock);
	/* Exclusive where possible, so that a second daemon on our address fails to bind. */
	if (!bind_as(&sock, !private_port && (sock.wildcard || sock.group)) &&
	    !(errno == EADDRINUSE && bind_as(&sock, true))) {
		socket_abandon(sock.fd);
		return NULL;
	}
	sock.local.port = socket_local(sock.fd).port;
	return memcpy(NEW(struct udp_socket), &sock, sizeof(sock));
}

struct udp_socket *udp_socket_open_twin(struct udp_socket *first, unsigned link)
{
	struct udp_socket sock = {.local = first->local, .link = link};

	sock.fd = socket_open(sock.local.addr.afi, SOCK_DGRAM);
	if (sock.fd < 0)
		return NULL;
	set_options(&sock);
	/* The two share the port with each other, and with others only as the first did. */
	socket_set(first->fd, SOL_SOCKET, SO_REUSEADDR, true);
	bool bound = socket_pin(sock.fd, link) && bind_as(&sock, true);

	socket_set(first->fd, SOL_SOCKET, SO_REUSEADDR, first->shared);
	if (!bound) {
		close(sock.fd);
		return NULL;
	}
	return memcpy(NEW(struct udp_socket), &sock, sizeof(sock));
}

void udp_socket_close(struct udp_socket *sock)
{
	for (struct udp_socket *twin; sock; sock = twin) {
		twin = sock->twin;
		watch_free(sock->watch);
		close(sock->fd);
		free(sock);
	}
}

static size_t list_interfaces(const char *only, unsigned *indexes)
{
	const struct host_view *view = host_view();
	unsigned named = *only ? if_nametoindex(only) : 0; /* it also knows alternative names */
	size_t count = 0;

	for (size_t i = 0; i < view->interface_count && count < UDP_JOINS_MAX; i++) {
		const struct interface *one = &view->interfaces[i];

		if (one->index == LOOPBACK_INDEX || (*only ? one->index == named : one->multicast))
			indexes[count++] = one->index;
	}
	return count;
}

static bool membership(const struct udp_socket *sock, int change, unsigned index)
{
	struct group_req request = {.gr_interface = index};

	endpoint_to_sockaddr(&sock->local, &request.gr_group);
	return setsockopt(sock->fd, sock->local.addr.afi == AFI_IPV4 ? IPPROTO_IP : IPPROTO_IPV6,
	                  change, &request, sizeof(request)) == 0;
}

static bool listed(const unsigned *indexes, size_t count, unsigned index)
{
	for (size_t i = 0; i < count; i++)
		if (indexes[i] == index)
			return true;
	return false;
}

static void join(struct udp_socket *sock, const char *interface)
{
	unsigned wanted[UDP_JOINS_MAX];
	size_t count = list_interfaces(interface, wanted);
	char name[IF_NAMESIZE];

	/* A membership outlives its interface, and counts against the socket's limit. */
	for (size_t i = 0; i < sock->joined_count; i++)
		if (!listed(wanted, count, sock->joined[i]))
			membership(sock, MCAST_LEAVE_GROUP, sock->joined[i]);
	sock->joined_count = 0;
	for (size_t i = 0; i < count; i++) {
		if (membership(sock, MCAST_JOIN_GROUP, wanted[i]) || errno == EADDRINUSE) {
			sock->joined[sock->joined_count++] = wanted[i];
			continue;
		}
		const char *cause = strerror(errno);

		if (if_indextoname(wanted[i], name))
			log_limited(LEVEL_WARNING, "cannot join %s on %s: %s",
			            ADDR_TEXT(&sock->local.addr), name, cause);
	}
}

void udp_socket_refresh(struct udp_socket *sock, const char *interface)
{
	if (sock->group)
		join(sock, interface);
	else if (!sock->wildcard)
		sock->exists = !sock->scope && interfaces_is_local(&sock->local.addr);
}
