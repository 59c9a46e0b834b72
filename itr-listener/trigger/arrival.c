#include "itr-listener/trigger/arrival.h"

#include <linux/rtnetlink.h>

#include "base/containers/hash.h"
#include "base/containers/map.h"
#include "base/net/default_route.h"
#include "base/net/host_view.h"
#include "base/net/route_query.h"
#include "router/host/tun.h"
#include "router/site.h"

#define QUESTIONS_RATE 1000 /* new sources a second on one link */

static bool is_sender(const struct itr_conf *conf, const struct addr *addr)
{
	const struct triggers_conf *triggers = &conf->triggers;

	return triggers->from.count ? prefixes_hold(triggers->from.at, triggers->from.count, addr)
	                            : site_holds(&conf->site, addr);
}

/* ---- From this host ---- */

/*
 * The kernel reports a datagram from this host with the link that it was sent to, as if it had come
 * from there. But from a real link, IPv4 takes none with our own source, unless told to.
 */
static bool cannot_be_forged(const struct addr *own, const struct interface *link)
{
	char setting[64];

	snprintf(setting, sizeof(setting), "ipv4/conf/%s/accept_local", link->name);
	return own->afi == AFI_IPV4 && sysctl_is_off(setting) &&
	       sysctl_is_off("ipv4/conf/all/accept_local");
}

/* With `from`, the host must be listed, by any of its addresses. */
static bool takes_host(const struct itr_conf *conf)
{
	const struct host_view *view = host_view();

	for (size_t i = 0; conf->triggers.from.count && i < view->address_count; i++)
		if (view->addresses[i].global && is_sender(conf, &view->addresses[i].addr))
			return true;
	return !conf->triggers.from.count;
}

/* ---- From another host ---- */

/* Whether we have an address on the link that is inside too, and in `subnet` unless that is NULL.
 */
static bool faces_inside(const struct itr_conf *conf, const struct interface *link,
                         const struct prefix *subnet)
{
	const struct host_view *view = host_view();

	for (size_t i = 0; i < view->address_count; i++) {
		const struct interface_address *own = &view->addresses[i];

		if (own->interface == link && own->global &&
		    (site_holds(&conf->site, &own->addr) || is_sender(conf, &own->addr)) &&
		    (!subnet || prefix_holds(subnet, &own->addr)))
			return true;
	}
	return false;
}

static bool is_only_link(const struct interface *link)
{
	const struct host_view *view = host_view();

	for (size_t i = 0; i < view->address_count; i++) {
		const struct interface_address *own = &view->addresses[i];

		if (own->global && own->interface != link && !own->interface->cableless)
			return false;
	}
	return true;
}

/* Another route to the same prefix may stand behind the best one, for a second link to a LAN. */
static bool is_next_best(const struct host_route *best, const struct addr *from, unsigned link)
{
	struct host_route other;

	return route_query(&(struct route_question){from, .out_link = link, .all_hops = true},
	                   &other) &&
	       other.to.len == best->to.len && route_is_usable(&other, link);
}

static bool leads_to(const struct itr_conf *conf, const struct interface *link,
                     const struct addr *from)
{
	struct host_route best;

	if (addr_is_link_local(from))
		return faces_inside(conf, link, NULL) || is_only_link(link);
	if (!route_query(&(struct route_question){from, .all_hops = true}, &best) ||
	    best.type != RTN_UNICAST)
		return false;
	bool routed = route_is_usable(&best, link->index) || is_next_best(&best, from, link->index);

	/* On a gateway, the default route also covers those of the site's addresses that no LAN
	 * has.
	 */
	if (is_default_route(&best.to))
		return routed && (faces_inside(conf, link, NULL) || is_only_link(link) ||
		                  !(addr_is_private(from) || site_holds(&conf->site, from)));
	/* VRRP puts its address on a link of its own, which has no route to the LAN. */
	return routed || (!best.hops->gateway.afi && faces_inside(conf, link, &best.to));
}

/* ---- The verdict ---- */

/* A sender that was taken keeps its place while it sends, whatever else comes. */
static bool recall(struct arrivals *arrivals, const struct itr_conf *conf,
                   const struct interface *link, const struct addr *from, bool own, usec now)
{
	uint64_t hash = hash_addr(hash_u64(map_seed(), link->index), from);
	struct arrival_verdict *kept = &arrivals->recent[hash % ARRAY_LEN(arrivals->recent)];
	bool same = kept->link == link->index && addr_equal(&kept->from, from);

	if (same && now < kept->until)
		return kept->inside;
	if (!(same && kept->inside) &&
	    !buckets_take(&arrivals->questions, link->index, now, QUESTIONS_RATE))
		return false;
	bool inside = own ? cannot_be_forged(from, link) : leads_to(conf, link, from);

	if (same || inside || !kept->inside || now > kept->until + SECOND)
		*kept = (struct arrival_verdict){*from, link->index, inside, now + SECOND};
	return inside;
}

void arrivals_renew(struct arrivals *arrivals, const struct itr_conf *conf, usec now)
{
	/* Unlike host_view(), this also knows a link's alternative names. */
	arrivals->named_link =
	        *conf->triggers.interface ? if_nametoindex(conf->triggers.interface) : 0;
	for (size_t i = 0; i < ARRAY_LEN(arrivals->recent); i++)
		arrivals->recent[i].until = MIN(arrivals->recent[i].until, now);
}

static bool is_tunnel(const struct itr_conf *conf, const struct interface *link)
{
	return conf->site.router == ROUTER_BUILTIN &&
	       !strcmp(link->name, conf->site.builtin.device);
}

enum arrival arrival_judge(struct arrivals *arrivals, const struct itr_conf *conf,
                           const struct datagram *datagram, usec now)
{
	const struct addr *from = &datagram->from.addr;
	const struct interface *link = host_view_interface(host_view(), datagram->link);
	const struct interface_address *own = host_view_address(host_view(), from);
	bool sender = is_sender(conf, from);
	enum arrival refusal = sender ? ARRIVAL_WRONG_LINK : ARRIVAL_STRANGER;

	if (!link)
		return sender && !datagram->link ? ARRIVAL_INSIDE : refusal;
	if (sender && link->index == arrivals->named_link)
		return ARRIVAL_INSIDE;
	if (own || link->cableless) {
		/* In IPv6 we can tell only that it names our address on the link that it came by.
		 */
		bool ours = link->cableless || (sender && own->interface == link) ||
		            recall(arrivals, conf, link, from, true, now);

		return ours && (sender || (own && takes_host(conf))) ? ARRIVAL_INSIDE : refusal;
	}
	return sender && !*conf->triggers.interface && !is_tunnel(conf, link) &&
	                       recall(arrivals, conf, link, from, false, now)
	               ? ARRIVAL_INSIDE
	               : refusal;
}
