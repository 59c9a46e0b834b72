#include "itr-listener/sidecar/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/net/interfaces.h"
#include "base/net/route_query.h"
#include "base/net/socket.h"
#include "router/site.h"

#define DISCARD_PORT 9
#define LOCAL_ADDRESSES_MAX 256

struct family {
	int fd;
	struct addr source;
	usec retry_at;
};

struct prime_socket {
	const struct clock *clock;
	struct family families[2];
};

struct prime_socket *prime_socket_new(const struct clock *clock)
{
	struct prime_socket *sockets = NEW(struct prime_socket);

	*sockets = (struct prime_socket){.clock = clock, .families = {{.fd = -1}, {.fd = -1}}};
	return sockets;
}

void prime_socket_reset(struct prime_socket *sockets)
{
	for (size_t i = 0; i < ARRAY_LEN(sockets->families); i++) {
		if (sockets->families[i].fd >= 0)
			close(sockets->families[i].fd);
		sockets->families[i] = (struct family){.fd = -1};
	}
}

void prime_socket_free(struct prime_socket *sockets)
{
	prime_socket_reset(sockets);
	free(sockets);
}

static struct addr choose_source(const struct itr_conf *conf, unsigned afi)
{
	struct addr local[LOCAL_ADDRESSES_MAX];

	CONF_EACH (const struct addr, from, conf->prime.from)
		if (from->afi == afi)
			return *from;
	for (size_t i = 0, count = interfaces_addresses(local, ARRAY_LEN(local)); i < count; i++)
		if (local[i].afi == afi && site_holds(&conf->site, &local[i]))
			return local[i];
	return (struct addr){0};
}

static bool open_family(struct family *family, const struct itr_conf *conf, unsigned afi, usec now)
{
	if (now < family->retry_at)
		return false;
	family->retry_at = now + SECOND;
	family->source = choose_source(conf, afi);
	if (family->source.afi == AFI_NONE) {
		log_limited(LEVEL_WARNING, "cannot prime IPv%d: no address of this host is in eids",
		            afi == AFI_IPV4 ? 4 : 6);
		return false;
	}
	int fd = socket_open(afi, SOCK_DGRAM);

	if (fd >= 0 && endpoint_bind(fd, &(struct endpoint){family->source})) {
		family->fd = fd;
		return true;
	}
	log_limited(LEVEL_WARNING, "cannot prime from %s: %s", ADDR_TEXT(&family->source),
	            strerror(errno));
	if (fd >= 0)
		close(fd);
	return false;
}

bool prime_socket_send(struct prime_socket *sockets, const struct itr_conf *conf,
                       const struct addr *host, struct addr *gateway)
{
	static const struct prefix link_local = {0, {AFI_IPV6, {0xfe, 0x80}}, 10};
	bool ipv4 = host->afi == AFI_IPV4;
	struct family *family = &sockets->families[!ipv4];
	struct sockaddr_storage address;
	struct host_route route;

	if (family->fd < 0 && !open_family(family, conf, host->afi, clock_now(sockets->clock)))
		return false;
	route_query(&(struct route_question){host, &family->source}, &route);
	/* A next hop inside the site is the router. Without one, the router is on this host. */
	struct addr hop = route.gateway;
	bool on_lan = site_holds(&conf->site, &hop) || prefix_holds(&link_local, &hop);
	int ttl = conf->prime.hops ? (int)conf->prime.hops : 1 + on_lan;
	socklen_t size = endpoint_to_sockaddr(&(struct endpoint){*host, DISCARD_PORT}, &address);

	if (site_holds(&conf->site, &hop))
		*gateway = hop;
	if (socket_set(family->fd, ipv4 ? IPPROTO_IP : IPPROTO_IPV6,
	               ipv4 ? IP_TTL : IPV6_UNICAST_HOPS, ttl) &&
	    sendto(family->fd, "", 0, 0, (struct sockaddr *)&address, size) == 0)
		return true;
	log_limited(LEVEL_WARNING, "cannot prime %s: %s", ADDR_TEXT(host), strerror(errno));
	return false;
}
