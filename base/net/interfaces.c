#include "base/net/interfaces.h"

#include <errno.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/net/netlink.h"
#include "base/net/socket.h"

#define BURST (20 * MSEC)
#define READS_AT_ONCE 256
#define DISCARD_PORT 9

struct interfaces {
	struct netlink netlink;
	struct watch *watch;
	struct timer settled;
};

/* What changed does not matter, so an overrun (ENOBUFS) loses nothing. */
static void notified(void *ctx)
{
	struct interfaces *interfaces = ctx;
	char byte;

	for (int i = 0; i < READS_AT_ONCE; i++)
		if (recv(mnl_socket_get_fd(interfaces->netlink.socket), &byte, 1, MSG_DONTWAIT) <
		            0 &&
		    errno != ENOBUFS)
			break;
	timer_hasten(&interfaces->settled, BURST);
}

struct interfaces *interfaces_watch(struct loop *loop, void (*changed)(void *ctx), void *ctx)
{
	struct netlink netlink = {0};

	if (!netlink_open(&netlink, RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR))
		return NULL;
	struct interfaces *interfaces = NEW(struct interfaces);

	interfaces->netlink = netlink;
	interfaces->watch = watch_fd(loop, mnl_socket_get_fd(netlink.socket), notified, interfaces);
	timer_init(&interfaces->settled, &loop->clock, changed, ctx);
	return interfaces;
}

void interfaces_free(struct interfaces *interfaces)
{
	if (!interfaces)
		return;
	timer_stop(&interfaces->settled);
	watch_free(interfaces->watch);
	netlink_close(&interfaces->netlink);
	free(interfaces);
}

size_t interfaces_addresses(struct addr *addrs, size_t max)
{
	struct ifaddrs *all;
	size_t count = 0;

	if (getifaddrs(&all) != 0)
		return 0;
	for (const struct ifaddrs *one = all; one && count < max; one = one->ifa_next)
		if (one->ifa_addr && one->ifa_flags & IFF_UP &&
		    (one->ifa_addr->sa_family == AF_INET || one->ifa_addr->sa_family == AF_INET6))
			addrs[count++] = endpoint_from_sockaddr(one->ifa_addr).addr;
	freeifaddrs(all);
	return count;
}

/* Connecting a UDP socket picks a route, and sends nothing. */
struct addr interfaces_source_for(const struct addr *destination)
{
	int fd = destination->afi ? socket_open(destination->afi, SOCK_DGRAM) : -1;
	struct addr source = {0};

	if (fd < 0)
		return source;
	if (endpoint_connect(fd, &(struct endpoint){*destination, DISCARD_PORT}))
		source = socket_local(fd).addr;
	close(fd);
	return source;
}
