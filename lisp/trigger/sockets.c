#include "lisp/trigger/sockets.h"

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <unistd.h>

static bool aim_multicast(int fd, enum afi afi, unsigned index, int ttl)
{
	const struct ip_mreqn via = {.imr_ifindex = (int)index};

	if (afi == AFI_IPV4)
		return setsockopt(fd, IPPROTO_IP, IP_MULTICAST_TTL, &ttl, sizeof(ttl)) == 0 &&
		       setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &via, sizeof(via)) == 0;
	return setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &ttl, sizeof(ttl)) == 0 &&
	       setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_IF, &index, sizeof(index)) == 0;
}

/* Done again after a failure: the interface may have appeared, or been made anew. */
static void prepare(struct outlet_socket *sock, enum afi afi, const struct module_conf *conf)
{
	if (sock->fd < 0)
		sock->fd = socket(afi_family(afi), SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (sock->fd < 0)
		return;
	sock->failed = false;
	sock->index = *conf->interface ? if_nametoindex(conf->interface) : 0;
	if (!aim_multicast(sock->fd, afi, sock->index, (int)conf->ttl))
		sock->index = 0;
}

/* Returns 0 or an errno. */
static int send_to(const struct outlet_socket *sock, const struct module_conf *conf,
                   const struct addr *group, const uint8_t *data, size_t len)
{
	struct sockaddr_storage to;
	socklen_t to_len =
	        endpoint_to_sockaddr(&(struct endpoint){*group, (uint16_t)conf->port}, &to);

	if (sock->fd < 0)
		return ENOTSOCK;
	/* Names must not leave by the default route while their own interface is missing. */
	if (*conf->interface && !sock->index && addr_is_multicast(group))
		return ENODEV;
	if (group->afi == AFI_IPV6)
		((struct sockaddr_in6 *)&to)->sin6_scope_id = sock->index;
	return sendto(sock->fd, data, len, 0, (struct sockaddr *)&to, to_len) < 0 ? errno : 0;
}

static void complain(struct outlet *outlet, const struct addr *group, int failure, usec now)
{
	const char *interface = outlet->conf->interface;
	char reason[100];
	struct error error;

	if (now - outlet->warned_at < MINUTE)
		return;
	outlet->warned_at = now;
	error_set(&error, "cannot send triggers to %s%s%s: %s", ADDR_TEXT(group),
	          *interface ? " on " : "", interface,
	          failure == ENOTSOCK ? "no socket" : strerror_r(failure, reason, sizeof(reason)));
	outlet->warn(error.text);
}

static size_t outlet_send(struct sender_io *io, const uint8_t *data, size_t len, usec now)
{
	struct outlet *outlet = CONTAINER_OF(io, struct outlet, io);
	size_t reached = 0;

	CONF_EACH (const struct addr, group, outlet->conf->groups) {
		struct outlet_socket *sock = &outlet->sockets[group->afi == AFI_IPV6];

		if (sock->failed && now - sock->prepared_at >= SECOND) {
			sock->prepared_at = now;
			prepare(sock, group->afi, outlet->conf);
		}
		int failure = send_to(sock, outlet->conf, group, data, len);

		reached += !failure;
		sock->failed |= failure != 0;
		if (failure)
			complain(outlet, group, failure, now);
	}
	return reached;
}

static long outlet_receive(struct sender_io *io, uint8_t *data, size_t size)
{
	const struct outlet *outlet = CONTAINER_OF(io, struct outlet, io);
	long len = -1;

	for (size_t i = 0; i < OUTLET_SOCKETS && len < 0; i++)
		if (outlet->sockets[i].fd >= 0)
			len = recv(outlet->sockets[i].fd, data, size, 0);
	return len;
}

void outlet_init(struct outlet *outlet, const struct module_conf *conf,
                 void (*warn)(const char *text))
{
	*outlet = (struct outlet){{outlet_send, outlet_receive}, conf, warn, .warned_at = -MINUTE};
	for (size_t i = 0; i < OUTLET_SOCKETS; i++)
		outlet->sockets[i] =
		        (struct outlet_socket){-1, .failed = true, .prepared_at = -SECOND};
}

void outlet_close(struct outlet *outlet)
{
	for (size_t i = 0; i < OUTLET_SOCKETS; i++)
		if (outlet->sockets[i].fd >= 0)
			close(outlet->sockets[i].fd);
}
