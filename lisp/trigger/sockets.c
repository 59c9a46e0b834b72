#include "lisp/trigger/sockets.h"

#include <errno.h>
#include <net/if.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "lisp/trigger/route.h"

#define LOOPBACK_INDEX 1

static bool aim_multicast(int fd, enum afi afi, unsigned index, int ttl)
{
	/* For loopback the kernel would borrow another link's address as the source. */
	const struct ip_mreqn via = {
	        .imr_address = {index == LOOPBACK_INDEX ? htonl(INADDR_LOOPBACK) : 0},
	        .imr_ifindex = (int)index};

	if (afi == AFI_IPV4)
		return setsockopt(fd, IPPROTO_IP, IP_MULTICAST_TTL, &ttl, sizeof(ttl)) == 0 &&
		       setsockopt(fd, IPPROTO_IP, IP_MULTICAST_IF, &via, sizeof(via)) == 0;
	return setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_HOPS, &ttl, sizeof(ttl)) == 0 &&
	       setsockopt(fd, IPPROTO_IPV6, IPV6_MULTICAST_IF, &index, sizeof(index)) == 0;
}

static bool bind_source(int fd, const struct addr *source)
{
	struct sockaddr_storage from;
	socklen_t len = endpoint_to_sockaddr(&(struct endpoint){*source}, &from);

	return !source->afi || bind(fd, (struct sockaddr *)&from, len) == 0;
}

/* Done again after a failure: the interface may have appeared, or been made anew. */
static bool prepare(struct trigger_socket *sock, enum afi afi, const struct trigger_conf *conf,
                    struct error *error)
{
	if (sock->fd < 0) {
		int type = SOCK_DGRAM | SOCK_CLOEXEC | (conf->blocking ? 0 : SOCK_NONBLOCK);

		if ((sock->fd = socket(afi_family(afi), type, 0)) < 0)
			return error_set(error, "cannot open a socket: %m");
		if (!bind_source(sock->fd, &conf->source)) {
			error_set(error, "cannot send from %s: %m", ADDR_TEXT(&conf->source));
			close(sock->fd);
			sock->fd = -1;
			return false;
		}
	}
	sock->failed = false;
	sock->index = *conf->interface ? if_nametoindex(conf->interface) : 0;
	if (!aim_multicast(sock->fd, afi, sock->index, (int)conf->ttl)) {
		sock->index = 0;
		return error_set(error, "cannot set up multicast: %m");
	}
	return sock->index || !*conf->interface ||
	       error_set(error, "there is no interface '%s'", conf->interface);
}

/* Returns 0 or an errno. */
static int send_to(struct trigger_socket *sock, const struct trigger_conf *conf,
                   const struct addr *group, unsigned link, const uint8_t *data, size_t len)
{
	struct sockaddr_storage to;
	socklen_t to_len =
	        endpoint_to_sockaddr(&(struct endpoint){*group, (uint16_t)conf->port}, &to);

	if (sock->fd < 0)
		return ENOTSOCK;
	if (link && link != sock->index && addr_is_multicast(group))
		sock->index = aim_multicast(sock->fd, group->afi, link, (int)conf->ttl) ? link : 0;
	/* Names must not leave by the default route while their own interface is missing. */
	if (!sock->index && addr_is_multicast(group))
		return ENODEV;
	if (group->afi == AFI_IPV6)
		((struct sockaddr_in6 *)&to)->sin6_scope_id = sock->index;
	return sendto(sock->fd, data, len, 0, (struct sockaddr *)&to, to_len) < 0 ? errno : 0;
}

static void complain(struct trigger_sockets *sockets, const struct addr *group, int failure,
                     usec now)
{
	const char *interface = sockets->conf->interface;
	struct error error;

	if (!sockets->warn || now - sockets->warned_at < MINUTE)
		return;
	sockets->warned_at = now;
	errno = failure; /* %m is safe in threads, and unlike strerror_r() the same everywhere */
	error_set(&error,
	          failure == ENOTSOCK ? "cannot send triggers to %s%s%s: no socket"
	                              : "cannot send triggers to %s%s%s: %m",
	          ADDR_TEXT(group), *interface ? " on " : "", interface);
	sockets->warn(error.text);
}

static size_t sockets_send(struct trigger_sender_io *io, uint32_t groups, unsigned link,
                           const uint8_t *data, size_t len, usec now)
{
	struct trigger_sockets *sockets = CONTAINER_OF(io, struct trigger_sockets, io);
	bool stays = io->choose && !link;
	size_t reached = 0;

	for (; groups; groups &= groups - 1) {
		const struct addr *group = &sockets->conf->groups.at[__builtin_ctz(groups)];

		if (stays && group->afi == AFI_IPV6 && addr_is_multicast(group))
			group = &trigger_own_group;
		struct trigger_socket *sock = &sockets->at[group->afi == AFI_IPV6];

		if (sock->failed && now - sock->prepared_at >= SECOND) {
			sock->prepared_at = now;
			prepare(sock, group->afi, sockets->conf, &(struct error){0});
		}
		int failure = send_to(sock, sockets->conf, group, stays ? LOOPBACK_INDEX : link,
		                      data, len);

		reached += !failure;
		sock->failed |= failure != 0;
		if (failure)
			complain(sockets, group, failure, now);
	}
	return reached;
}

static long sockets_receive(struct trigger_sender_io *io, uint8_t *data, size_t size,
                            struct addr *from)
{
	const struct trigger_sockets *sockets = CONTAINER_OF(io, struct trigger_sockets, io);
	struct sockaddr_storage peer = {0};
	long len = -1;

	for (size_t i = 0; i < TRIGGER_SOCKETS && len < 0; i++)
		if (sockets->at[i].fd >= 0)
			len = recvfrom(sockets->at[i].fd, data, size, MSG_DONTWAIT,
			               (struct sockaddr *)&peer, &(socklen_t){sizeof(peer)});
	if (len >= 0)
		*from = endpoint_from_sockaddr(&peer).addr;
	return len;
}

/* Whether the kernel would send from an address that can be in the site, as listeners demand. */
static bool has_source(int fd, const struct trigger_conf *conf, const struct addr *group)
{
	struct sockaddr_storage name;
	socklen_t len =
	        endpoint_to_sockaddr(&(struct endpoint){*group, (uint16_t)conf->port}, &name);
	struct ifreq request = {0};

	if (connect(fd, (struct sockaddr *)&name, len) != 0 ||
	    getsockname(fd, (struct sockaddr *)&name, &len) != 0)
		return false;
	if (group->afi == AFI_IPV6)
		return !IN6_IS_ADDR_LINKLOCAL(&((struct sockaddr_in6 *)&name)->sin6_addr);
	/* For an interface without an IPv4 address, the kernel would borrow another's. */
	memcpy(request.ifr_name, conf->interface, sizeof(request.ifr_name));
	return conf->source.afi || ioctl(fd, SIOCGIFADDR, &request) == 0;
}

static uint32_t sockets_usable(struct trigger_sender_io *io)
{
	const struct trigger_conf *conf = CONTAINER_OF(io, struct trigger_sockets, io)->conf;
	uint32_t usable = 0;

	if (io->choose)
		return GROUP_BIT(DEFAULT_IPV4);
	for (size_t i = 0; i < conf->groups.count; i++) {
		const struct addr *group = &conf->groups.at[i];
		struct trigger_socket trial = {-1};

		if (prepare(&trial, group->afi, conf, &(struct error){0}) &&
		    has_source(trial.fd, conf, group))
			usable |= GROUP_BIT(i);
		if (trial.fd >= 0)
			close(trial.fd);
	}
	return usable;
}

static void sockets_survey(struct trigger_sender_io *io, struct trigger_links *links)
{
	trigger_links_survey(links, CONTAINER_OF(io, struct trigger_sockets, io)->conf);
}

static struct trigger_way sockets_choose(struct trigger_sender_io *io, struct trigger_links *links,
                                         const struct trigger_client *client, usec now)
{
	struct trigger_sockets *sockets = CONTAINER_OF(io, struct trigger_sockets, io);

	if (sockets->routes < 0)
		sockets->routes = trigger_route_open();
	return trigger_links_choose(links, sockets->routes, client, now);
}

void trigger_sockets_init(struct trigger_sockets *sockets, const struct trigger_conf *conf,
                          void (*warn)(const char *text))
{
	*sockets = (struct trigger_sockets){{sockets_send, sockets_receive, sockets_usable},
	                                    conf,
	                                    warn,
	                                    .warned_at = -MINUTE,
	                                    .routes = -1};
	if (trigger_conf_follows_clients(conf)) {
		sockets->io.survey = sockets_survey;
		sockets->io.choose = sockets_choose;
	}
	for (size_t i = 0; i < TRIGGER_SOCKETS; i++)
		sockets->at[i] =
		        (struct trigger_socket){-1, .failed = true, .prepared_at = -SECOND};
}

bool trigger_sockets_open(struct trigger_sockets *sockets, struct error *error)
{
	const struct trigger_conf *conf = sockets->conf;
	size_t opened = 0;

	if (sockets->io.choose)
		prepare(&sockets->at[0], AFI_IPV4, conf, error); /* for trigger_own_group */
	/* The last failure is the one reported, and of the default groups that should be IPv4's. */
	for (size_t i = conf->groups.count; i--;) {
		enum afi afi = conf->groups.at[i].afi;

		opened += prepare(&sockets->at[afi == AFI_IPV6], afi, conf, error);
	}
	return opened >= (conf->default_groups ? 1 : conf->groups.count);
}

void trigger_sockets_close(struct trigger_sockets *sockets)
{
	for (size_t i = 0; i < TRIGGER_SOCKETS; i++)
		if (sockets->at[i].fd >= 0)
			close(sockets->at[i].fd);
	if (sockets->routes >= 0)
		close(sockets->routes);
}
