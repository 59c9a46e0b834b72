#include "router/kernel/devices.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/ethtool.h>
#include <linux/if.h>
#include <linux/if_link.h>
#include <linux/sockios.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/net/host_view.h"
#include "router/kernel/tables.h"
#include "router/kernel/tc.h"

#define DEVICE_MTU 65000 /* the TUN device and the path set the limits */

static int take_link(const struct nlmsghdr *message, void *ctx)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	struct link_info *info = ctx;
	const struct nlattr *attribute;

	*info = (struct link_info){(unsigned)link->ifi_index, link->ifi_type, link->ifi_flags};
	mnl_attr_for_each(attribute, message, sizeof(*link))
	{
		if (mnl_attr_get_type(attribute) == IFLA_IFALIAS)
			snprintf(info->alias, sizeof(info->alias), "%s",
			         mnl_attr_get_str(attribute));
	}
	return MNL_CB_OK;
}

static struct nlmsghdr *start_named(struct netlink *netlink, uint16_t type, uint16_t flags,
                                    const char *name)
{
	struct ifinfomsg link = {0};
	struct nlmsghdr *request = netlink_start(netlink, type, flags, &link, sizeof(link));

	mnl_attr_put_strz(request, IFLA_IFNAME, name);
	return request;
}

struct link_info link_find(struct netlink *netlink, const char *name)
{
	struct link_info info = {0};

	netlink_request(netlink, start_named(netlink, RTM_GETLINK, 0, name), take_link, &info);
	return info;
}

static int ask_driver(const char *name, void *command)
{
	struct ifreq request = {.ifr_data = command};
	int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return errno;
	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", name);
	int failure = ioctl(fd, SIOCETHTOOL, &request) == 0 ? 0 : errno;

	close(fd);
	return failure;
}

static int set_feature(const char *name, uint32_t command, bool on)
{
	return ask_driver(name, &(struct ethtool_value){command, on});
}

/* Two devices on one port need two network identifiers. The one with 0 receives. */
static int create(struct netlink *netlink, const char *name, bool plain)
{
	struct ifla_vxlan_port_range ports = {
	        htons(plain ? KERNEL_PLAIN_PORT_FIRST : KERNEL_GPE_PORT_FIRST),
	        htons(plain ? KERNEL_GPE_PORT_FIRST : KERNEL_GPE_PORT_END)};
	struct nlmsghdr *request =
	        start_named(netlink, RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, name);

	struct nlattr *info = mnl_attr_nest_start(request, IFLA_LINKINFO);

	mnl_attr_put_strz(request, IFLA_INFO_KIND, "vxlan");
	struct nlattr *data = mnl_attr_nest_start(request, IFLA_INFO_DATA);

	mnl_attr_put_u32(request, IFLA_VXLAN_ID, plain);
	mnl_attr_put_u8(request, IFLA_VXLAN_COLLECT_METADATA, true);
	mnl_attr_put_u8(request, IFLA_VXLAN_LEARNING, false);
	mnl_attr_put(request, IFLA_VXLAN_GPE, 0, "");
	mnl_attr_put_u8(request, IFLA_VXLAN_UDP_ZERO_CSUM6_RX, true); /* RFC 9300, 5.3 */
	mnl_attr_put_u16(request, IFLA_VXLAN_PORT, htons(KERNEL_DATA_PORT));
	mnl_attr_put(request, IFLA_VXLAN_PORT_RANGE, sizeof(ports), &ports);
	mnl_attr_nest_end(request, data);
	mnl_attr_nest_end(request, info);
	return netlink_request(netlink, request, NULL, NULL);
}

static int set_alias(struct netlink *netlink, const char *name, const char *alias)
{
	struct nlmsghdr *request = start_named(netlink, RTM_NEWLINK, 0, name);

	mnl_attr_put(request, IFLA_IFALIAS, strlen(alias), alias);
	return netlink_request(netlink, request, NULL, NULL);
}

/* Fails, and need not work, on a host without IPv6. */
static void refuse_addresses(struct netlink *netlink, const char *name)
{
	struct nlmsghdr *request = start_named(netlink, RTM_NEWLINK, 0, name);
	struct nlattr *families = mnl_attr_nest_start(request, IFLA_AF_SPEC);
	struct nlattr *ipv6 = mnl_attr_nest_start(request, AF_INET6);

	mnl_attr_put_u8(request, IFLA_INET6_ADDR_GEN_MODE, IN6_ADDR_GEN_MODE_NONE);
	mnl_attr_nest_end(request, ipv6);
	mnl_attr_nest_end(request, families);
	netlink_request(netlink, request, NULL, NULL);
}

int link_raise_bare(struct netlink *netlink, const char *name)
{
	refuse_addresses(netlink, name);
	struct nlmsghdr *request = start_named(netlink, RTM_NEWLINK, 0, name);
	struct ifinfomsg *link = mnl_nlmsg_get_payload(request);

	link->ifi_flags = link->ifi_change = IFF_UP;
	mnl_attr_put_u32(request, IFLA_MTU, DEVICE_MTU);
	return netlink_request(netlink, request, NULL, NULL);
}

static bool make(struct netlink *netlink, const char *name, const char *tun, int decapsulate,
                 struct error *error)
{
	bool plain = strcmp(name, DEVICE_PLAIN) == 0;
	int failure = link_find(netlink, name).index ? 0 : create(netlink, name, plain);
	struct link_info link = link_find(netlink, name);

	if (!failure && strcmp(link.alias, tun) != 0)
		failure = set_alias(netlink, name, tun);
	if (!failure && !(link.flags & IFF_UP)) {
		failure = plain ? set_feature(name, ETHTOOL_STXCSUM, false)
		                : tc_attach(netlink, link.index, TC_IN, decapsulate);
		if (!failure)
			failure = link_raise_bare(netlink, name);
	}
	return !failure || error_set(error, "cannot set up the VXLAN-GPE device %s: %s", name,
	                             strerror(failure));
}

bool devices_make(struct netlink *netlink, const char *tun, int decapsulate, struct error *error)
{
	return make(netlink, DEVICE_GPE, tun, decapsulate, error) &&
	       make(netlink, DEVICE_PLAIN, tun, decapsulate, error);
}

void devices_set_offload(bool offload)
{
	set_feature(DEVICE_GPE, ETHTOOL_SGRO, offload);
}

bool devices_owner(struct netlink *netlink, char tun[IF_NAMESIZE], bool *alive)
{
	struct link_info device = link_find(netlink, DEVICE_GPE);

	memcpy(tun, device.alias, IF_NAMESIZE);
	/* A TUN device has a carrier while it is open. */
	*alive = *tun && link_find(netlink, tun).flags & IFF_LOWER_UP;
	return device.index != 0;
}

static void remove_link(struct netlink *netlink, const char *name)
{
	netlink_request(netlink, start_named(netlink, RTM_DELLINK, 0, name), NULL, NULL);
}

void devices_remove(struct netlink *netlink)
{
	const struct host_view *view = host_view();

	remove_link(netlink, DEVICE_PLAIN);
	for (size_t i = 0; i < view->interface_count; i++)
		if (strcmp(view->interfaces[i].name, DEVICE_GPE) != 0)
			tc_detach(netlink, view->interfaces[i].index);
	remove_link(netlink, DEVICE_GPE);
}

/* Another program, or a link of another kind, may have taken the name. */
void devices_remove_tun(struct netlink *netlink, const char *tun)
{
	struct ethtool_drvinfo driver = {ETHTOOL_GDRVINFO};

	if (ask_driver(tun, &driver) == 0 && strcmp(driver.driver, "tun") == 0 &&
	    !(link_find(netlink, tun).flags & IFF_LOWER_UP))
		remove_link(netlink, tun);
}
