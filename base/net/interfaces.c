#include "base/net/interfaces.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/mem.h"
#include "base/net/routing.h"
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
	struct host_view view = {0};
	size_t count = 0;

	host_view_read(&view);
	for (size_t i = 0; i < view.address_count && count < max; i++)
		if (view.addresses[i].interface->up)
			addrs[count++] = view.addresses[i].addr;
	host_view_release(&view);
	return count;
}

size_t interfaces_global_addresses(const char *name, struct addr *addrs, size_t max)
{
	struct host_view view = {0};
	size_t count = 0;

	host_view_read(&view);
	for (size_t i = 0; i < view.address_count && count < max; i++) {
		const struct interface_address *own = &view.addresses[i];

		if (own->global && !own->tentative && !own->fleeting &&
		    strcmp(own->interface->name, name) == 0)
			addrs[count++] = own->addr;
	}
	host_view_release(&view);
	return count;
}

struct search {
	const struct host_view *view;
	unsigned link;
	bool found;
};

/* Every IPv6 link has a route to fe80::/64, and one to each of its own addresses. */
static bool keep_searching(void *ctx, const struct host_route *route)
{
	static const struct prefix link_local = {0, {AFI_IPV6, {0xfe, 0x80}}, 10};
	struct search *search = ctx;
	bool own = route->to.len == addr_bits(&route->to.addr) &&
	           host_view_address(search->view, &route->to.addr);

	search->found = route_is_usable(route, search->link) && !own &&
	                route->protocol != ROUTES_PROTOCOL &&
	                !prefix_covers(&link_local, &route->to) &&
	                !addr_is_multicast(&route->to.addr);
	return !search->found;
}

static bool leads_somewhere(const struct host_view *view, const struct interface *interface,
                            enum afi afi)
{
	struct search search = {view, interface->index};

	return interface->running && !interface->cableless &&
	       (!routing_list(afi, interface->index, keep_searching, &search) || search.found);
}

static enum link_state link_state_in(const struct host_view *view, const struct addr *local)
{
	const struct interface_address *own = host_view_address(view, local);

	/* A route of type `local` makes addresses ours that no interface lists. */
	if (!own && !routing_is_local(local, false))
		return LINK_ABSENT;
	if (addr_is_loopback(local))
		return LINK_UP;
	if (own && (own->tentative || !own->interface->running))
		return LINK_DOWN;
	if (own && !own->interface->cableless)
		return leads_somewhere(view, own->interface, local->afi) ? LINK_UP : LINK_DOWN;
	for (size_t i = 0; i < view->interface_count; i++)
		if (leads_somewhere(view, &view->interfaces[i], local->afi))
			return LINK_UP;
	return LINK_DOWN;
}

enum link_state interfaces_link_state(const struct addr *local)
{
	struct host_view view = {0};

	if (!host_view_read(&view))
		return routing_is_local(local, true) ? LINK_UP : LINK_ABSENT;
	enum link_state state = link_state_in(&view, local);

	host_view_release(&view);
	return state;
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
