#include "base/net/netlink.h"

#include <errno.h>
#include <net/if.h>
#include <string.h>

#define DUMP_SIZE 32768 /* the most that the kernel puts in one datagram */

bool netlink_open(struct netlink *netlink)
{
	int on = 1;

	netlink->socket = mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC);
	if (!netlink->socket)
		return false;
	/* Lets the kernel filter a dump, where it can: a router may hold a million routes. */
	mnl_socket_setsockopt(netlink->socket, NETLINK_GET_STRICT_CHK, &on, sizeof(on));
	return true;
}

void netlink_close(struct netlink *netlink)
{
	if (netlink->socket)
		mnl_socket_close(netlink->socket);
	netlink->socket = NULL;
}

struct nlmsghdr *netlink_start(struct netlink *netlink, uint16_t type, uint16_t flags,
                               const void *header, size_t size)
{
	memset(netlink->request, 0, sizeof(netlink->request));
	struct nlmsghdr *request = mnl_nlmsg_put_header(netlink->request);

	request->nlmsg_type = type;
	request->nlmsg_flags = flags;
	memcpy(mnl_nlmsg_put_extra_header(request, size), header, size);
	return request;
}

int netlink_ask(struct netlink *netlink, struct nlmsghdr *request, mnl_cb_t each, void *ctx)
{
	_Alignas(struct nlmsghdr) char reply[DUMP_SIZE];
	int result = MNL_CB_OK;

	request->nlmsg_flags |= NLM_F_REQUEST | (each ? NLM_F_DUMP : NLM_F_ACK);
	request->nlmsg_seq = ++netlink->sequence;
	/* A dump that a change interrupted has left its rest behind. */
	while (recv(mnl_socket_get_fd(netlink->socket), reply, sizeof(reply), MSG_DONTWAIT) > 0)
		;
	if (mnl_socket_sendto(netlink->socket, request, request->nlmsg_len) < 0)
		return errno;
	while (result == MNL_CB_OK) {
		ssize_t len = mnl_socket_recvfrom(netlink->socket, reply, sizeof(reply));

		if (len < 0)
			return errno;
		result = mnl_cb_run(reply, (size_t)len, netlink->sequence, 0, each, ctx);
	}
	return result == MNL_CB_STOP ? 0 : errno;
}

struct narrowest {
	unsigned except_index;
	uint32_t mtu;
};

static int narrow(const struct nlmsghdr *message, void *ctx)
{
	const struct ifinfomsg *link = mnl_nlmsg_get_payload(message);
	struct narrowest *narrowest = ctx;
	const struct nlattr *attribute;

	if (!(link->ifi_flags & IFF_UP) || (unsigned)link->ifi_index == narrowest->except_index)
		return MNL_CB_OK;
	mnl_attr_for_each(attribute, message, sizeof(*link))
	{
		if (mnl_attr_get_type(attribute) == IFLA_MTU)
			narrowest->mtu = MIN(narrowest->mtu, mnl_attr_get_u32(attribute));
	}
	return MNL_CB_OK;
}

uint32_t netlink_narrowest_mtu(struct netlink *netlink, unsigned except_index)
{
	struct narrowest narrowest = {except_index, UINT32_MAX};
	struct ifinfomsg all = {0};

	netlink_ask(netlink, netlink_start(netlink, RTM_GETLINK, 0, &all, sizeof(all)), narrow,
	            &narrowest);
	return narrowest.mtu;
}
