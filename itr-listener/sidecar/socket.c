#include "itr-listener/sidecar/socket.h"

#include <errno.h>
#include <netinet/in.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"
#include "base/net/interfaces.h"
#include "base/net/route_query.h"
#include "base/net/socket.h"
#include "itr-listener/sidecar/link.h"

#define LOCAL_ADDRESSES_MAX 256

struct family {
	int fd;
	struct addr source;
	usec retry_at;
};

struct prime_socket {
	const struct clock *clock;
	struct family families[2];
	int link_fd; /* -1 without CAP_NET_RAW */
	struct netlink netlink;
	unsigned lan; /* the link that the routes to remote hosts take */
	struct neighbour routers[PRIME_ROUTERS_MAX]; /* as found in the last second */
	size_t router_count;
};

struct prime_socket *prime_socket_new(const struct clock *clock)
{
	struct prime_socket *sockets = NEW(struct prime_socket);

	*sockets = (struct prime_socket){
	        .clock = clock, .families = {{.fd = -1}, {.fd = -1}}, .link_fd = -1};
	return sockets;
}

void prime_socket_open(struct prime_socket *sockets)
{
	if (sockets->netlink.socket)
		return;
	if (netlink_open(&sockets->netlink, 0))
		sockets->link_fd = neighbour_socket();
}

void prime_socket_reset(struct prime_socket *sockets)
{
	for (size_t i = 0; i < ARRAY_LEN(sockets->families); i++) {
		if (sockets->families[i].fd >= 0)
			close(sockets->families[i].fd);
		sockets->families[i] = (struct family){.fd = -1};
	}
	sockets->router_count = 0;
}

void prime_socket_free(struct prime_socket *sockets)
{
	prime_socket_reset(sockets);
	if (sockets->link_fd >= 0)
		close(sockets->link_fd);
	netlink_close(&sockets->netlink);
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

/* NULL if this host has no address to prime that family from. */
static const struct family *family_for(struct prime_socket *sockets, const struct itr_conf *conf,
                                       const struct addr *host)
{
	struct family *family = &sockets->families[host->afi == AFI_IPV6];

	return family->fd >= 0 || open_family(family, conf, host->afi, clock_now(sockets->clock))
	               ? family
	               : NULL;
}

/* A next hop inside the site is a router. Without one, the router is on this host. */
static bool is_on_lan(const struct itr_conf *conf, const struct addr *hop)
{
	return site_holds(&conf->site, hop) || addr_is_link_local(hop);
}

static const struct neighbour *neighbour_of(struct prime_socket *sockets, const struct addr *router)
{
	struct neighbour *found = sockets->routers;

	while (found < sockets->routers + sockets->router_count &&
	       !addr_equal(&found->addr, router))
		found++;
	if (found == sockets->routers + PRIME_ROUTERS_MAX)
		found--;
	if (found == sockets->routers + sockets->router_count ||
	    !addr_equal(&found->addr, router)) {
		sockets->router_count = (size_t)(found - sockets->routers) + 1;
		*found = (struct neighbour){*router};
	} else if (found->resolved || !found->link) {
		return found;
	}
	neighbour_find(&sockets->netlink, found, sockets->lan);
	return found;
}

/* Says why a prime that follows the routes may miss the router that it is for. */
static void check_route(struct prime_socket *sockets, const struct itr_conf *conf,
                        const struct neighbour *router, const struct addr *hop)
{
	bool here = interfaces_is_local(&router->addr), only = conf->prime.routers.count == 1;

	if (here ? !is_on_lan(conf, hop) : addr_equal(hop, &router->addr))
		return;
	if (router->link && sockets->link_fd < 0 && (!only || hop->afi == router->addr.afi))
		log_limited(LEVEL_WARNING,
		            "cannot prime router %s, which loses first packets: the routes lead "
		            "elsewhere, and choosing it needs CAP_NET_RAW at the start",
		            ADDR_TEXT(&router->addr));
	else if (!only && !router->link)
		log_limited(LEVEL_WARNING,
		            "cannot prime router %s, which loses first packets: it is not on a "
		            "link of this host inside eids. List its LAN address, or give it a "
		            "sidecar of its own",
		            ADDR_TEXT(&router->addr));
}

static bool send_by_route(const struct family *family, const struct addr *host, int ttl)
{
	struct sockaddr_storage address;
	socklen_t size = endpoint_to_sockaddr(&(struct endpoint){*host, DISCARD_PORT}, &address);
	bool ipv4 = host->afi == AFI_IPV4;

	return socket_set(family->fd, ipv4 ? IPPROTO_IP : IPPROTO_IPV6,
	                  ipv4 ? IP_TTL : IPV6_UNICAST_HOPS, ttl) &&
	       sendto(family->fd, "", 0, 0, (struct sockaddr *)&address, size) == 0;
}

bool prime_socket_send(struct prime_socket *sockets, const struct itr_conf *conf,
                       const struct addr *host, const struct addr *router)
{
	const struct family *family = family_for(sockets, conf, host);
	struct neighbour to = {router ? *router : (struct addr){0}};
	uint8_t hops = (uint8_t)conf->prime.hops;
	struct host_route route;
	bool sent;

	if (!family)
		return false;
	if (router && is_on_lan(conf, router))
		to = *neighbour_of(sockets, router);
	if (to.resolved && sockets->link_fd >= 0) {
		sent = neighbour_send(sockets->link_fd, &to, &family->source,
		                      &(struct endpoint){*host, DISCARD_PORT}, hops ? hops : 2);
	} else {
		route_query(&(struct route_question){host, &family->source}, &route);
		if (router)
			check_route(sockets, conf, &to, &route.hops->gateway);
		sent = send_by_route(family, host,
		                     hops ? hops : 1 + is_on_lan(conf, &route.hops->gateway));
	}
	if (!sent)
		log_limited(LEVEL_WARNING, "cannot prime %s: %s", ADDR_TEXT(host), strerror(errno));
	return sent;
}

void prime_socket_find_routers(struct prime_socket *sockets, const struct itr_conf *conf,
                               const struct addr *host, struct next_hops *hops)
{
	const struct family *family = host ? family_for(sockets, conf, host) : NULL;
	struct host_route route = {0};

	if (family)
		route_query(&(struct route_question){host, &family->source, .all_hops = true},
		            &route);
	for (size_t i = 0; i < route.hop_count && hops->count < PRIME_ROUTERS_MAX; i++)
		if (is_on_lan(conf, &route.hops[i].gateway))
			hops->at[hops->count++] = route.hops[i].gateway;
	hops->link = hops->count || !route.hops->gateway.afi ? route.hops->link : 0;
	if (hops->count)
		sockets->lan = hops->link;
	const struct addr *routers = conf->prime.routers.count ? conf->prime.routers.at : hops->at;
	size_t count = conf->prime.routers.count ? conf->prime.routers.count : hops->count;

	sockets->router_count = 0;
	for (size_t i = 0; i < count; i++)
		if (is_on_lan(conf, &routers[i]))
			neighbour_of(sockets, &routers[i]);
}
