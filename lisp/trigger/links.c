#include "lisp/trigger/links.h"

#include <ifaddrs.h>
#include <net/if.h>

#include "lisp/trigger/route.h"

static uint64_t subnet_key(const struct addr *addr)
{
	struct prefix subnet = prefix_subnet(0, addr);
	uint64_t key;

	memcpy(&key, &subnet.addr, sizeof(key)); /* the family and seven bytes */
	return key;
}

/* 0 if the link has no place. */
static unsigned place_of(const struct trigger_links *links, unsigned index)
{
	for (unsigned place = 1; index && place < links->count; place++)
		if (links->at[place].index == index)
			return place;
	return 0;
}

/* ---- The survey ---- */

struct survey {
	size_t count;
	struct found_link {
		unsigned index;
		bool multicast;
		uint32_t usable;
		size_t subnet_count;
		uint64_t subnets[LINK_SUBNETS];
	} at[TRIGGER_LINKS_MAX - 1];
};

/* Loopback and dummies only hold addresses. A link counts even while it is down. */
static bool leads_anywhere(unsigned flags)
{
	return !(flags & IFF_LOOPBACK) &&
	       (flags & (IFF_BROADCAST | IFF_NOARP | IFF_MULTICAST)) != (IFF_BROADCAST | IFF_NOARP);
}

static struct addr address_of(const struct ifaddrs *entry)
{
	int family = entry->ifa_addr ? entry->ifa_addr->sa_family : AF_UNSPEC;

	if (family != AF_INET && family != AF_INET6)
		return (struct addr){0};
	return endpoint_from_sockaddr((const void *)entry->ifa_addr).addr;
}

static void note_address(struct survey *survey, unsigned index, unsigned flags,
                         const struct addr *addr)
{
	struct found_link *link = survey->at;

	while (link < survey->at + survey->count && link->index != index)
		link++;
	if (link == survey->at + ARRAY_LEN(survey->at))
		return;
	if (link == survey->at + survey->count)
		survey->at[survey->count++] = (struct found_link){index, flags & IFF_MULTICAST};
	link->usable |= GROUP_BIT(addr->afi == AFI_IPV4 ? DEFAULT_IPV4 : DEFAULT_IPV6);
	if (link->subnet_count < LINK_SUBNETS)
		link->subnets[link->subnet_count++] = subnet_key(addr);
}

static bool is_found(const struct survey *survey, unsigned index)
{
	for (size_t i = 0; i < survey->count; i++)
		if (survey->at[i].index == index)
			return true;
	return false;
}

/* There is always one, since the survey holds no more links than the table. */
static unsigned free_place(struct trigger_links *links)
{
	unsigned place = 1;

	while (links->at[place].index)
		place++;
	links->count = MAX((size_t)links->count, (size_t)place + 1);
	return place;
}

static void publish(struct trigger_links *links, const struct trigger_conf *conf,
                    const struct found_link *found)
{
	unsigned place = place_of(links, found->index);
	bool fresh = !place;

	if (fresh)
		place = free_place(links);
	struct trigger_link *link = &links->at[place];

	/* With a source address, only its family can be sent. */
	link->usable = !conf->source.afi ? found->usable
	                                 : GROUP_BIT(conf->source.afi == AFI_IPV4 ? DEFAULT_IPV4
	                                                                          : DEFAULT_IPV6);
	for (size_t i = 0; i < LINK_SUBNETS; i++)
		link->subnets[i] = found->subnets[i];
	if (!fresh)
		return;
	link->groups = trigger_conf_choose(conf, link->usable);
	link->used_at = 0;
	link->known = false;
	link->index = found->index;
}

void trigger_links_survey(struct trigger_links *links, const struct trigger_conf *conf)
{
	struct survey survey = {0};
	struct ifaddrs *list;

	if (getifaddrs(&list) != 0)
		return;
	for (const struct ifaddrs *entry = list; entry; entry = entry->ifa_next) {
		struct addr addr = address_of(entry);

		if (addr.afi && !addr_is_link_local(&addr) && leads_anywhere(entry->ifa_flags))
			note_address(&survey, if_nametoindex(entry->ifa_name), entry->ifa_flags,
			             &addr);
	}
	freeifaddrs(list);
	links->only = survey.count == 1 ? survey.at->index : 0;
	for (size_t place = 1; place < links->count; place++)
		if (!is_found(&survey, links->at[place].index))
			links->at[place].index = 0;
	for (size_t i = 0; i < survey.count; i++)
		if (survey.at[i].index && survey.at[i].multicast)
			publish(links, conf, &survey.at[i]);
}

/* ---- The choice ---- */

/* A /24 or /56 may be wider than the LAN in it, and then no route leads to its first address. */
static unsigned link_within(const struct trigger_links *links, int routes,
                            const struct addr *subnet)
{
	uint64_t key = subnet_key(subnet);

	for (size_t place = 1; place < links->count; place++) {
		unsigned index = links->at[place].index;

		for (size_t i = 0; index && i < LINK_SUBNETS; i++)
			if (links->at[place].subnets[i] == key &&
			    !trigger_route_is_way_out(routes, index))
				return index;
	}
	return 0;
}

/*
 * We have only a forwarder's word for a subnet, and some forwarders give the site's public address.
 * That must not send the names of the whole site to the provider.
 */
static unsigned link_to_subnet(const struct trigger_links *links, int routes,
                               const struct addr *subnet)
{
	unsigned index = link_within(links, routes, subnet);

	if (index || addr_is_link_local(subnet))
		return index;
	struct trigger_route route = trigger_route_to(routes, subnet);
	struct prefix host = prefix_host(0, subnet);

	return place_of(links, route.index) && (prefix_is_private(&host) ||
	                                        !trigger_route_is_way_out(routes, route.index))
	               ? route.index
	               : 0;
}

static unsigned link_to_host(const struct trigger_links *links, int routes, const struct addr *host,
                             unsigned scope)
{
	if (!host->afi || addr_is_loopback(host))
		return 0;
	if (addr_is_link_local(host))
		return scope;
	struct trigger_route route = trigger_route_to(routes, host);

	/* A gateway's own program may ask it at its outside address, and that query never left. */
	if (route.own &&
	    (!place_of(links, route.index) || trigger_route_is_way_out(routes, route.index)))
		return 0;
	return route.index;
}

struct trigger_way trigger_links_choose(struct trigger_links *links, int routes,
                                        const struct trigger_client *client, usec now)
{
	const struct addr *asker =
	        client->asker.afi || client->len ? &client->asker : &client->addr;
	unsigned index = 0;

	if (client->len && !prefix_holds(&(struct prefix){0, client->addr, client->len}, asker))
		index = link_to_subnet(links, routes, &client->addr);
	if (!index)
		index = link_to_host(links, routes, asker, client->scope);
	bool found = index;

	if (!found)
		index = links->only;
	unsigned place = place_of(links, index);

	if (place && found)
		links->at[place].used_at = now;
	return (struct trigger_way){place, place ? index : 0};
}
