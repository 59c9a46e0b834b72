#include "base/net/interfaces.h"

#include "base/net/route_query.h"

size_t interfaces_addresses(struct addr *addrs, size_t max)
{
	const struct host_view *view = host_view();
	size_t count = 0;

	for (size_t i = 0; i < view->address_count && count < max; i++)
		if (view->addresses[i].interface->up)
			addrs[count++] = view->addresses[i].addr;
	return count;
}

size_t interfaces_global_addresses(const char *name, struct addr *addrs, size_t max)
{
	const struct host_view *view = host_view();
	size_t count = 0;

	for (size_t i = 0; i < view->address_count && count < max; i++) {
		const struct interface_address *own = &view->addresses[i];

		if (own->global && !own->tentative && !own->fleeting &&
		    strcmp(own->interface->name, name) == 0)
			addrs[count++] = own->addr;
	}
	return count;
}

struct search {
	unsigned link;
	bool found;
};

/* Every IPv6 link has a route to fe80::/64, and one to each of its own addresses. */
static bool keep_searching(void *ctx, const struct host_route *route)
{
	struct search *search = ctx;
	bool own = route->to.len == addr_bits(&route->to.addr) &&
	           host_view_address(host_view(), &route->to.addr);

	search->found = route_is_usable(route, search->link) && !own &&
	                route->protocol != ROUTES_PROTOCOL &&
	                !addr_is_link_local(&route->to.addr) && !addr_is_multicast(&route->to.addr);
	return !search->found;
}

static bool leads_somewhere(const struct interface *interface, enum afi afi)
{
	struct search search = {interface->index};

	return interface->running && !interface->cableless &&
	       (!routing_list(afi, interface->index, keep_searching, &search) || search.found);
}

bool interfaces_is_local(const struct addr *addr)
{
	struct host_route route;

	return route_query(&(struct route_question){addr}, &route) && route.type == RTN_LOCAL;
}

enum link_state interfaces_link_state(const struct addr *local)
{
	const struct host_view *view = host_view();
	const struct interface_address *own = host_view_address(view, local);

	/* A route of type `local` makes addresses ours that no interface lists. */
	if (!own && !interfaces_is_local(local))
		return LINK_ABSENT;
	if (addr_is_loopback(local))
		return LINK_UP;
	if (own && (own->tentative || !own->interface->running))
		return LINK_DOWN;
	if (own && !own->interface->cableless)
		return leads_somewhere(own->interface, local->afi) ? LINK_UP : LINK_DOWN;
	for (size_t i = 0; i < view->interface_count; i++)
		if (leads_somewhere(&view->interfaces[i], local->afi))
			return LINK_UP;
	return LINK_DOWN;
}

struct addr interfaces_source_for(const struct addr *destination)
{
	struct host_route route;

	route_query(&(struct route_question){destination}, &route);
	return route.source;
}
