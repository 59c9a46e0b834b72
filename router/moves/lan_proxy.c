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

struct mover {
	struct tree_node node;
	struct link announcing;
	struct prefix eid;
	bool away;     /* else it is back, and stays only to be announced */
	unsigned link; /* the one that it was on, or 0 */
	unsigned announcements_left;
};

struct moved {
	struct netlink *netlink;
	const struct routes *routes;
	const struct host_view *view;
	struct moved_place place; /* of the routes that are installed */
	struct tree movers;
	size_t proxies;
	int fd;
	struct link announcing;
	struct timer timer;
	bool set_proxy_ndp; /* it was we who turned it on */
};

static size_t size_of(const struct mover *mover)
{
	unsigned bits = addr_bits(&mover->eid.addr) - mover->eid.len;

	return bits <= MOVED_HOST_BITS ? (size_t)1 << bits : 0;
}

static struct addr host_at(const struct mover *mover, size_t i)
{
	struct addr host = mover->eid.addr;

	host.bytes[afi_size(host.afi) - 1] |= (uint8_t)i;
	return host;
}

/* IPv6 heeds its proxy entries only with this setting; a link's own misses unicast checks. */
static void allow_proxy_ndp(struct moved *moved)
{
	if (!sysctl_is_off(PROXY_NDP))
		return;
	if (sysctl_set(PROXY_NDP, true))
		moved->set_proxy_ndp = true;
	else
		log_limited(LEVEL_WARNING, "/proc/sys/net/" PROXY_NDP
		                           " is 0, so the LAN cannot reach hosts that have moved");
}

static void set_proxies(const struct moved *moved, const struct mover *mover, bool on)
{
	for (size_t i = 0; mover->link && i < size_of(mover); i++) {
		struct addr host = host_at(mover, i);

		neighbours_proxy(moved->netlink, mover->link, &host, on);
	}
}

static void announce_one(const struct moved *moved, const struct mover *mover)
{
	const struct interface *interface = host_view_interface(moved->view, mover->link);
	uint8_t mac[MAC_SIZE];

	for (size_t i = 0; interface && i < size_of(mover); i++) {
		struct addr host = host_at(mover, i);

		if (mover->away)
			neighbours_announce(moved->fd, mover->link, &host, interface->mac);
		else if (neighbours_resolve(moved->netlink, mover->link, &host, mac))
			neighbours_announce(moved->fd, mover->link, &host, mac);
	}
}

static void set_link(struct moved *moved, struct mover *mover, unsigned link)
{
	moved->proxies -= mover->link ? size_of(mover) : 0;
	mover->link = link;
	moved->proxies += mover->link ? size_of(mover) : 0;
}

static void forget(struct moved *moved, struct mover *mover)
{
	set_link(moved, mover, 0);
	list_remove(&mover->announcing);
	tree_remove(&moved->movers, &mover->node);
	free(mover);
}

static void announce(void *ctx)
{
	struct moved *moved = ctx;

	LIST_EACH (struct mover, mover, &moved->announcing, announcing) {
		announce_one(moved, mover);
		if (--mover->announcements_left)
			continue;
		list_remove(&mover->announcing);
		if (!mover->away)
			forget(moved, mover);
	}
	if (!list_empty(&moved->announcing))
		timer_start(&moved->timer, ANNOUNCE_EVERY);
}

static bool start_announcing(struct moved *moved, struct mover *mover)
{
	if (!mover->link)
		return false;
	if (moved->fd < 0) {
		log_limited(LEVEL_WARNING,
		            "without CAP_NET_RAW, its LAN takes up to a minute to follow %s",
		            PREFIX_TEXT(&mover->eid));
		return false;
	}
	mover->announcements_left = ANNOUNCEMENTS;
	list_append(&moved->announcing, &mover->announcing);
	if (!timer_running(&moved->timer))
		timer_start(&moved->timer, 0);
	return true;
}

static const struct interface *home_of(const struct moved *moved, const struct mover *mover)
{
	if (!size_of(mover) ||
	    (!mover->link && moved->proxies + size_of(mover) > MOVED_PROXIES_MAX))
		return NULL;
	for (size_t i = 0; i < moved->view->address_count; i++) {
		const struct interface_address *own = &moved->view->addresses[i];

		if (own->interface->ethernet && own->interface->running &&
		    own->subnet.len < mover->eid.len &&
		    prefix_holds(&own->subnet, &mover->eid.addr))
			return own->interface;
	}
	return NULL;
}

/* The kernel drops a link's proxy entries when that goes down, so they are always set anew. */
static void stand_in(struct moved *moved, struct mover *mover)
{
	const struct interface *home = home_of(moved, mover);
	unsigned link = home ? home->index : 0;

	if (link != mover->link) {
		set_proxies(moved, mover, false);
		set_link(moved, mover, link);
		start_announcing(moved, mover);
	}
	if (home && mover->eid.addr.afi == AFI_IPV6)
		allow_proxy_ndp(moved);
	set_proxies(moved, mover, true);
}

static void step_back(struct moved *moved, struct mover *mover)
{
	routes_change_moved(&moved->place, moved->netlink, &mover->eid, 0);
	set_proxies(moved, mover, false);
	mover->away = false;
}

void moved_set(struct moved *moved, const struct prefix *eid, bool away)
{
	struct mover *mover = tree_find(&moved->movers, eid);

	if (away == (mover && mover->away))
		return;
	if (!away) {
		step_back(moved, mover);
		if (!start_announcing(moved, mover))
			forget(moved, mover);
		return;
	}
	if (mover)
		forget(moved, mover);
	mover = NEW(struct mover);
	*mover = (struct mover){.eid = *eid, .away = true};
	tree_insert(&moved->movers, &mover->node, eid);
	routes_change_moved(&moved->place, moved->netlink, eid, NLM_F_REPLACE);
	stand_in(moved, mover);
}

size_t moved_restore(struct moved *moved)
{
	struct moved_place old = moved->place;
	struct tree_walk walk;
	size_t missing = 0;

	moved->place = routes_moved_place(moved->routes);
	bool same = moved_place_equal(&old, &moved->place);

	TREE_EACH (struct mover, mover, &moved->movers, NULL, walk) {
		if (!mover->away)
			continue;
		int failure = routes_change_moved(&moved->place, moved->netlink, &mover->eid,
		                                  same ? NLM_F_EXCL : NLM_F_REPLACE);

		missing += same && !failure;
		if (old.table != moved->place.table)
			routes_change_moved(&old, moved->netlink, &mover->eid, 0);
		stand_in(moved, mover);
	}
	return missing;
}

struct moved *moved_new(struct clock *clock, struct netlink *netlink, const struct routes *routes,
                        const struct host_view *view)
{
	struct moved *moved = NEW(struct moved);

	*moved = (struct moved){netlink, routes, view, .fd = neighbours_socket()};
	list_init(&moved->announcing);
	timer_init(&moved->timer, clock, announce, moved);
	return moved;
}

void moved_free(struct moved *moved)
{
	struct tree_walk walk;

	if (!moved)
		return;
	TREE_EACH (struct mover, mover, &moved->movers, NULL, walk) {
		if (mover->away)
			step_back(moved, mover);
		forget(moved, mover);
	}
	if (moved->set_proxy_ndp)
		sysctl_set(PROXY_NDP, false);
	timer_stop(&moved->timer);
	if (moved->fd >= 0)
		close(moved->fd);
	free(moved);
}
