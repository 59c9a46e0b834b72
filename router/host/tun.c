#include "router/host/tun.h"

#include <errno.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <linux/if_tun.h>
#include <linux/ip.h>

#include "base/log.h"
#include "base/mem.h"

#define READS_AT_ONCE 64 /* then the loop's other work gets its turn */
#define BACKLOG 2048     /* packets that the kernel keeps for us */
#define RP_FILTER_LOOSE 2
#define HOST_ADDRESS 0x7f002b29 /* 127.0.43.41 */

static void readable(void *ctx)
{
	struct tun *tun = ctx;
	struct packet packet = {.data = tun->buffer + sizeof(packet.offload)};

	for (int i = 0; i < READS_AT_ONCE; i++) {
		ssize_t len = read(tun->fd, tun->buffer, sizeof(tun->buffer));

		if (len < 0 && errno == EBADFD) {
			tun->handler->lost(tun->ctx);
			return;
		}
		if (len < (ssize_t)sizeof(packet.offload))
			return;
		memcpy(&packet.offload, tun->buffer, sizeof(packet.offload));
		if (ip_parse(packet.data, (size_t)len - sizeof(packet.offload), &packet.ip))
			tun->handler->packet(tun->ctx, &packet);
	}
}

static int attach(const char *name, struct error *error)
{
	struct ifreq request = {.ifr_flags = IFF_TUN | IFF_NO_PI | IFF_VNET_HDR};
	int fd = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0) {
		error_set(error, "cannot open /dev/net/tun: %s", strerror(errno));
		return -1;
	}
	memcpy(request.ifr_name, name, strnlen(name, IF_NAMESIZE - 1));
	if (ioctl(fd, TUNSETIFF, &request) == 0)
		return fd;
	error_set(error, "cannot create the device %s: %s", name,
	          errno == EPERM    ? "the builtin router needs CAP_NET_ADMIN"
	          : errno == EBUSY  ? "another process has it"
	          : errno == EINVAL ? "a device of another kind has that name"
	                            : strerror(errno));
	close(fd);
	return -1;
}

struct tun *tun_open(struct loop *loop, const char *name, const struct tun_handler *handler,
                     void *ctx, struct error *error)
{
	int fd = attach(name, error);

	if (fd < 0)
		return NULL;
	struct tun *tun = NEW(struct tun);

	tun->fd = fd;
	tun->index = if_nametoindex(name);
	memcpy(tun->name, name, strnlen(name, IF_NAMESIZE - 1));
	tun->handler = handler;
	tun->ctx = ctx;
	tun->watch = watch_fd(loop, fd, readable, tun);
	return tun;
}

void tun_close(struct tun *tun)
{
	if (!tun)
		return;
	watch_free(tun->watch);
	close(tun->fd);
	free(tun);
}

static struct nlmsghdr *start_link(struct tun *tun, struct netlink *netlink, unsigned flags)
{
	struct ifinfomsg link = {
	        .ifi_index = (int)tun->index, .ifi_flags = flags, .ifi_change = flags};

	return netlink_start(netlink, RTM_NEWLINK, 0, &link, sizeof(link));
}

static FILE *open_sysctl(const char *name, const char *mode)
{
	char path[128];

	snprintf(path, sizeof(path), "/proc/sys/net/%s", name);
	return fopen(path, mode);
}

bool sysctl_is_off(const char *name)
{
	FILE *file = open_sysctl(name, "re");
	bool off = file && fgetc(file) == '0';

	if (file)
		fclose(file);
	return off;
}

bool sysctl_set(const char *name, bool on)
{
	FILE *file = open_sysctl(name, "we");

	if (file)
		fputc(on ? '1' : '0', file);
	return file && fclose(file) == 0;
}

/*
 * The packets that we write fail a strict reverse-path check: their source is behind another
 * interface, on this host, or has no route. The kernel uses the greater rp_filter of the device and
 * of "all". So if "all" is on, the most that the device can allow is loose mode (2).
 */
static int set_link(struct tun *tun, struct netlink *netlink, uint32_t mtu)
{
	struct nlmsghdr *request = start_link(tun, netlink, IFF_UP);

	mnl_attr_put_u32(request, IFLA_MTU, mtu);
	mnl_attr_put_u32(request, IFLA_TXQLEN, BACKLOG);
	struct nlattr *families = mnl_attr_nest_start(request, IFLA_AF_SPEC);
	struct nlattr *ipv4 = mnl_attr_nest_start(request, AF_INET);
	struct nlattr *settings = mnl_attr_nest_start(request, IFLA_INET_CONF);

	mnl_attr_put_u32(request, IPV4_DEVCONF_RP_FILTER,
	                 sysctl_is_off("ipv4/conf/all/rp_filter") ? 0 : RP_FILTER_LOOSE);
	mnl_attr_put_u32(request, IPV4_DEVCONF_ACCEPT_LOCAL, 1);
	mnl_attr_nest_end(request, settings);
	mnl_attr_nest_end(request, ipv4);
	mnl_attr_nest_end(request, families);
	return netlink_request(netlink, request, NULL, NULL);
}

/* On a device without an IPv4 address, the kernel's loose rp_filter is as strict as the strict. */
static int set_address(struct tun *tun, struct netlink *netlink)
{
	struct ifaddrmsg address = {AF_INET, 32, 0, RT_SCOPE_HOST, tun->index};
	struct nlmsghdr *request = netlink_start(netlink, RTM_NEWADDR, NLM_F_CREATE | NLM_F_REPLACE,
	                                         &address, sizeof(address));

	mnl_attr_put_u32(request, IFA_LOCAL, htonl(HOST_ADDRESS));
	return netlink_request(netlink, request, NULL, NULL);
}

bool tun_configure(struct tun *tun, struct netlink *netlink, uint32_t mtu, bool offload,
                   struct error *error)
{
	unsigned long features = offload ? TUN_F_CSUM | TUN_F_TSO4 | TUN_F_TSO6 : 0;

	if (ioctl(tun->fd, TUNSETOFFLOAD, features) < 0)
		log_line(LEVEL_WARNING, "%s works without offloads: %s", tun->name,
		         strerror(errno));
	int failure = set_link(tun, netlink, mtu);

	if (!failure)
		failure = set_address(tun, netlink);
	return !failure || error_set(error, "cannot set up %s: %s", tun->name, strerror(failure));
}

void tun_raise(struct tun *tun, struct netlink *netlink)
{
	netlink_request(netlink, start_link(tun, netlink, IFF_UP), NULL, NULL);
}
