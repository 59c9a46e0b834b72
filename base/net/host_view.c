#include "base/net/host_view.h"

#include <errno.h>
#include <net/if_arp.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/containers/list.h"
#include "base/mem.h"
#include "base/net/netlink.h"

#define DUMP_TRIES 4           /* a change interrupts a dump */
#define HAS_CARRIER (1U << 16) /* IFF_LOWER_UP, which <net/if.h> lacks */
#define BURST (20 * MSEC)
#define READS_AT_ONCE 256

struct host_watch {
	struct link link;
	struct timer settled;
	void (*changed)(void *ctx);
	void *ctx;
};

static struct {
	struct host_view view;
	bool stale; /* the kernel has told of a change since the view was read */
	struct link watches;
	/* Open while there is a watch. */
	struct netlink news;
	struct watch *reader;
} host = {.watches = {&host.watches, &host.watches}};

static bool is_dummy(const struct nlattr *link_info)
{
	const struct nlattr *attribute;

	mnl_attr_for_each_nested(attribute, link_info)
	{
		if (mnl_attr_get_type(attribute) == IFLA_INFO_KIND)
			return strcmp(mnl_attr_get_str(attribute), "dummy") == 0;
	}
	return false;
}

static int take_interface(const struct nlmsghdr *message, void *ctx)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	struct host_view *view = ctx;
	struct interface *interface = APPEND(view->interfaces, view->interface_count);
	const struct nlattr *attribute;

	*interface = (struct interface){
	        .index = (unsigned)link->ifi_index,
	        .up = link->ifi_flags & IFF_UP,
	        .running = link->ifi_flags & IFF_RUNNING && link->ifi_flags & HAS_CARRIER,
	        .multicast = link->ifi_flags & (IFF_MULTICAST | IFF_LOOPBACK),
	        .cableless = link->ifi_flags & IFF_LOOPBACK,
	        .ethernet = link->ifi_type == ARPHRD_ETHER && !(link->ifi_flags & IFF_NOARP),
	};
	mnl_attr_for_each(attribute, message, sizeof(*link))
	{
		uint16_t type = mnl_attr_get_type(attribute);

		if (type == IFLA_MTU)
			interface->mtu = mnl_attr_get_u32(attribute);
		else if (type == IFLA_IFNAME)
			snprintf(interface->name, IF_NAMESIZE, "%s", mnl_attr_get_str(attribute));
		else if (type == IFLA_ADDRESS && mnl_attr_get_payload_len(attribute) == MAC_SIZE)
			memcpy(interface->mac, mnl_attr_get_payload(attribute), MAC_SIZE);
		else if (type == IFLA_LINKINFO)
			interface->cableless |= is_dummy(attribute);
	}
	return MNL_CB_OK;
}

static int take_address(const struct nlmsghdr *message, void *ctx)
{
	const struct ifaddrmsg *header = mnl_nlmsg_get_payload(message);
	struct host_view *view = ctx;
	bool ipv6 = header->ifa_family == AF_INET6;
	struct interface_address address = {
	        .interface = host_view_interface(view, header->ifa_index),
	        .global = header->ifa_scope == RT_SCOPE_UNIVERSE,
	        .tentative = header->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED),
	        .fleeting = ipv6 && header->ifa_flags & (IFA_F_TEMPORARY | IFA_F_DEPRECATED),
	};
	struct prefix far = {0};
	const struct nlattr *attribute;

	if (!address.interface || (!ipv6 && header->ifa_family != AF_INET))
		return MNL_CB_OK;
	mnl_attr_for_each(attribute, message, sizeof(*header))
	{
		if (mnl_attr_get_type(attribute) == IFA_LOCAL)
			address.addr = netlink_addr(attribute);
		else if (mnl_attr_get_type(attribute) == IFA_ADDRESS)
			far.addr = netlink_addr(attribute);
	}
	if (!far.addr.afi)
		return MNL_CB_OK;
	if (!address.addr.afi)
		address.addr = far.addr;
	far.len = addr_bits(&far.addr);
	address.subnet = prefix_cut(&far, header->ifa_prefixlen);
	*APPEND(view->addresses, view->address_count) = address;
	return MNL_CB_OK;
}

static int by_index(const void *a, const void *b)
{
	unsigned first = ((const struct interface *)a)->index;
	unsigned second = ((const struct interface *)b)->index;

	return (first > second) - (first < second);
}

static int dump(struct host_view *view, struct netlink *netlink)
{
	struct ifinfomsg links = {0};
	struct ifaddrmsg addresses = {0};
	struct nlmsghdr *request =
	        netlink_start(netlink, RTM_GETLINK, NLM_F_DUMP, &links, sizeof(links));
	int failure = netlink_request(netlink, request, take_interface, view);

	if (failure || !view->interface_count)
		return failure;
	qsort(view->interfaces, view->interface_count, sizeof(*view->interfaces), by_index);
	request = netlink_start(netlink, RTM_GETADDR, NLM_F_DUMP, &addresses, sizeof(addresses));
	return netlink_request(netlink, request, take_address, view);
}

static void release(struct host_view *view)
{
	free(view->interfaces);
	free(view->addresses);
	*view = (struct host_view){0};
}

bool host_view_refresh(void)
{
	struct netlink netlink = {0};
	struct host_view fresh = {0};
	int failure = netlink_open(&netlink, 0) ? EINTR : EBADF;

	for (int i = 0; i < DUMP_TRIES && failure == EINTR; i++) {
		release(&fresh);
		failure = dump(&fresh, &netlink);
	}
	netlink_close(&netlink);
	release(failure ? &fresh : &host.view);
	if (!failure)
		host.view = fresh;
	host.stale = failure;
	return !failure;
}

const struct host_view *host_view(void)
{
	return &host.view;
}

/* All is read again whatever has changed, so an overrun (ENOBUFS) loses nothing. */
static void take_news(UNUSED void *ctx)
{
	int fd = mnl_socket_get_fd(host.news.socket);
	char byte;

	for (int i = 0; i < READS_AT_ONCE; i++)
		if (recv(fd, &byte, 1, MSG_DONTWAIT) < 0 && errno != ENOBUFS)
			break;
	host.stale = true;
	LIST_EACH (struct host_watch, watch, &host.watches, link)
		timer_hasten(&watch->settled, BURST);
}

/* The first watch whose timer fires reads the view for all of them. */
static void tell(void *ctx)
{
	struct host_watch *watch = ctx;

	if (host.stale && !host_view_refresh())
		timer_start(&watch->settled, SECOND);
	else
		watch->changed(watch->ctx);
}

struct host_watch *host_watch_new(struct loop *loop, void (*changed)(void *ctx), void *ctx)
{
	if (list_empty(&host.watches)) {
		if (!netlink_open(&host.news,
		                  RTMGRP_LINK | RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR))
			return NULL;
		host.reader = watch_fd(loop, mnl_socket_get_fd(host.news.socket), take_news, NULL);
		host_view_refresh();
	}
	struct host_watch *watch = NEW(struct host_watch);

	*watch = (struct host_watch){.changed = changed, .ctx = ctx};
	timer_init(&watch->settled, &loop->clock, tell, watch);
	list_append(&host.watches, &watch->link);
	if (host.stale)
		timer_start(&watch->settled, BURST);
	return watch;
}

void host_watch_free(struct host_watch *watch)
{
	if (!watch)
		return;
	timer_stop(&watch->settled);
	list_remove(&watch->link);
	free(watch);
	if (!list_empty(&host.watches))
		return;
	watch_free(host.reader);
	netlink_close(&host.news);
}

const struct interface *host_view_interface(const struct host_view *view, unsigned index)
{
	if (!view->interface_count)
		return NULL;
	return bsearch(&(struct interface){index}, view->interfaces, view->interface_count,
	               sizeof(*view->interfaces), by_index);
}

const struct interface_address *host_view_address(const struct host_view *view,
                                                  const struct addr *addr)
{
	const struct interface_address *found = NULL;

	for (size_t i = 0; i < view->address_count; i++)
		if (addr_equal(&view->addresses[i].addr, addr) &&
		    (!found || !found->interface->running))
			found = &view->addresses[i];
	return found;
}
