#include "router/moves/lan_proxy.h"

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/containers/list.h"
#include "base/log.h"
#include "router/moves/neighbours.h"

/* One may be lost, and a host that is back has first to tell us its link-layer address. */
#define ANNOUNCEMENTS 5
#define ANNOUNCE_EVERY (500 * MSEC)
#define PROXY_NDP "ipv6/conf/all/proxy_ndp"

struct move {
	struct tree_node node;
	struct link announcing;
	struct prefix eid;
	bool away;     /* else it is back, and stays only to be announced */
	unsigned link; /* the one that it was on, or 0 */
	unsigned announcements_left;
};

struct lan_proxy {
	struct netlink *netlink;
	const struct routes *routes;
	const struct host_view *view;
	struct moved_place place; /* of the routes that are installed */
	struct tree moves;
	size_t proxies;
	int fd;
	struct link announcing;
	struct timer timer;
	bool set_proxy_ndp; /* it was we who turned it on */
};

static size_t size_of(const struct move *move)
{
	unsigned bits = addr_bits(&move->eid.addr) - move->eid.len;

	return bits <= MOVED_HOST_BITS ? (size_t)1 << bits : 0;
}

static struct addr host_at(const struct move *move, size_t i)
{
	struct addr host = move->eid.addr;

	host.bytes[afi_size(host.afi) - 1] |= (uint8_t)i;
	return host;
}

/* IPv6 heeds its proxy entries only with this setting; a link's own misses unicast checks. */
static void allow_proxy_ndp(struct lan_proxy *proxy)
{
	if (!sysctl_is_off(PROXY_NDP))
		return;
	if (sysctl_set(PROXY_NDP, true))
		proxy->set_proxy_ndp = true;
	else
		log_limited(LEVEL_WARNING, "/proc/sys/net/" PROXY_NDP
		                           " is 0, so the LAN cannot reach hosts that have moved");
}

static void set_proxies(const struct lan_proxy *proxy, const struct move *move, bool on)
{
	for (size_t i = 0; move->link && i < size_of(move); i++) {
		struct addr host = host_at(move, i);

		neighbours_proxy(proxy->netlink, move->link, &host, on);
	}
}

static void announce_one(const struct lan_proxy *proxy, const struct move *move)
{
	const struct interface *interface = host_view_interface(proxy->view, move->link);
	uint8_t mac[MAC_SIZE];

	for (size_t i = 0; interface && i < size_of(move); i++) {
		struct addr host = host_at(move, i);

		if (move->away)
			neighbours_announce(proxy->fd, move->link, &host, interface->mac);
		else if (neighbours_resolve(proxy->netlink, move->link, &host, mac))
			neighbours_announce(proxy->fd, move->link, &host, mac);
	}
}

static void set_link(struct lan_proxy *proxy, struct move *move, unsigned link)
{
	proxy->proxies -= move->link ? size_of(move) : 0;
	move->link = link;
	proxy->proxies += move->link ? size_of(move) : 0;
}

static void forget(struct lan_proxy *proxy, struct move *move)
{
	set_link(proxy, move, 0);
	list_remove(&move->announcing);
	tree_remove(&proxy->moves, &move->node);
	free(move);
}

static void announce(void *ctx)
{
	struct lan_proxy *proxy = ctx;

	LIST_EACH (struct move, move, &proxy->announcing, announcing) {
		announce_one(proxy, move);
		if (--move->announcements_left)
			continue;
		list_remove(&move->announcing);
		if (!move->away)
			forget(proxy, move);
	}
	if (!list_empty(&proxy->announcing))
		timer_start(&proxy->timer, ANNOUNCE_EVERY);
}

static bool start_announcing(struct lan_proxy *proxy, struct move *move)
{
	if (!move->link)
		return false;
	if (proxy->fd < 0) {
		log_limited(LEVEL_WARNING,
		            "without CAP_NET_RAW, its LAN takes up to a minute to follow %s",
		            PREFIX_TEXT(&move->eid));
		return false;
	}
	move->announcements_left = ANNOUNCEMENTS;
	list_append(&proxy->announcing, &move->announcing);
	if (!timer_running(&proxy->timer))
		timer_start(&proxy->timer, 0);
	return true;
}

static const struct interface *home_of(const struct lan_proxy *proxy, const struct move *move)
{
	if (!size_of(move) || (!move->link && proxy->proxies + size_of(move) > MOVED_PROXIES_MAX))
		return NULL;
	for (size_t i = 0; i < proxy->view->address_count; i++) {
		const struct interface_address *own = &proxy->view->addresses[i];

		if (own->interface->ethernet && own->interface->running &&
		    own->subnet.len < move->eid.len && prefix_holds(&own->subnet, &move->eid.addr))
			return own->interface;
	}
	return NULL;
}

/* The kernel drops a link's proxy entries when that goes down, so they are always set anew. */
static void stand_in(struct lan_proxy *proxy, struct move *move)
{
	const struct interface *home = home_of(proxy, move);
	unsigned link = home ? home->index : 0;

	if (link != move->link) {
		set_proxies(proxy, move, false);
		set_link(proxy, move, link);
		start_announcing(proxy, move);
	}
	if (home && move->eid.addr.afi == AFI_IPV6)
		allow_proxy_ndp(proxy);
	set_proxies(proxy, move, true);
}

static void step_back(struct lan_proxy *proxy, struct move *move)
{
	routes_change_moved(&proxy->place, proxy->netlink, &move->eid, 0);
	set_proxies(proxy, move, false);
	move->away = false;
}

void lan_proxy_set(struct lan_proxy *proxy, const struct prefix *eid, bool away)
{
	struct move *move = tree_find(&proxy->moves, eid);

	if (away == (move && move->away))
		return;
	if (!away) {
		step_back(proxy, move);
		if (!start_announcing(proxy, move))
			forget(proxy, move);
		return;
	}
	if (move)
		forget(proxy, move);
	move = NEW(struct move);
	*move = (struct move){.eid = *eid, .away = true};
	tree_insert(&proxy->moves, &move->node, eid);
	routes_change_moved(&proxy->place, proxy->netlink, eid, NLM_F_REPLACE);
	stand_in(proxy, move);
}

size_t lan_proxy_restore(struct lan_proxy *proxy)
{
	struct moved_place old = proxy->place;
	struct tree_walk walk;
	size_t missing = 0;

	proxy->place = routes_moved_place(proxy->routes);
	bool same = moved_place_equal(&old, &proxy->place);

	TREE_EACH (struct move, move, &proxy->moves, NULL, walk) {
		if (!move->away)
			continue;
		int failure = routes_change_moved(&proxy->place, proxy->netlink, &move->eid,
		                                  same ? NLM_F_EXCL : NLM_F_REPLACE);

		missing += same && !failure;
		if (old.table != proxy->place.table)
			routes_change_moved(&old, proxy->netlink, &move->eid, 0);
		stand_in(proxy, move);
	}
	return missing;
}

struct lan_proxy *lan_proxy_new(struct clock *clock, struct netlink *netlink,
                                const struct routes *routes, const struct host_view *view)
{
	struct lan_proxy *proxy = NEW(struct lan_proxy);

	*proxy = (struct lan_proxy){netlink, routes, view, .fd = neighbours_socket()};
	list_init(&proxy->announcing);
	timer_init(&proxy->timer, clock, announce, proxy);
	return proxy;
}

void lan_proxy_free(struct lan_proxy *proxy)
{
	struct tree_walk walk;

	if (!proxy)
		return;
	TREE_EACH (struct move, move, &proxy->moves, NULL, walk) {
		if (move->away)
			step_back(proxy, move);
		forget(proxy, move);
	}
	if (proxy->set_proxy_ndp)
		sysctl_set(PROXY_NDP, false);
	timer_stop(&proxy->timer);
	if (proxy->fd >= 0)
		close(proxy->fd);
	free(proxy);
}
