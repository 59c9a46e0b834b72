#include "base/net/netlink.h"

#include <errno.h>
#include <stdlib.h>

#include "base/mem.h"

#define DUMP_SIZE 32768 /* the most that the kernel puts in one datagram */

static bool open_bus(struct netlink *netlink, int bus, unsigned groups)
{
	int on = 1;

	netlink->socket = mnl_socket_open2(bus, SOCK_CLOEXEC);
	if (!netlink->socket)
		return false;
	/* Lets the kernel filter a dump, where it can: a router may hold a million routes. */
	mnl_socket_setsockopt(netlink->socket, NETLINK_GET_STRICT_CHK, &on, sizeof(on));
	if (mnl_socket_bind(netlink->socket, groups, MNL_SOCKET_AUTOPID) < 0)
		netlink_close(netlink);
	return netlink->socket != NULL;
}

bool netlink_open(struct netlink *netlink, unsigned groups)
{
	return open_bus(netlink, NETLINK_ROUTE, groups);
}

bool netlink_open_netfilter(struct netlink *netlink, unsigned groups)
{
	return open_bus(netlink, NETLINK_NETFILTER, groups);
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

/* Discards what is left of an earlier answer, such as a dump that a change interrupted. */
static void discard(struct netlink *netlink, char room[DUMP_SIZE])
{
	ssize_t len;

	do
		len = recv(mnl_socket_get_fd(netlink->socket), room, DUMP_SIZE, MSG_DONTWAIT);
	while (len > 0 || (len < 0 && errno == ENOBUFS));
}

int netlink_request(struct netlink *netlink, struct nlmsghdr *request, mnl_cb_t each, void *ctx)
{
	_Alignas(struct nlmsghdr) char reply[DUMP_SIZE];
	int result = MNL_CB_OK;

	if (!netlink->socket)
		return EBADF;
	/* The acknowledgement ends the answer. A dump gets none, and has its own end. */
	request->nlmsg_flags |= NLM_F_REQUEST | NLM_F_ACK;
	request->nlmsg_seq = ++netlink->sequence;
	discard(netlink, reply);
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

int netlink_send_batch(struct netlink *netlink, const void *messages, size_t len)
{
	_Alignas(struct nlmsghdr) char reply[DUMP_SIZE];

	if (!netlink->socket)
		return EBADF;
	int fd = mnl_socket_get_fd(netlink->socket), room = (int)len + DUMP_SIZE;

	discard(netlink, reply);
	setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &room, sizeof(room));
	if (mnl_socket_sendto(netlink->socket, messages, len) < 0)
		return errno;
	ssize_t got = recv(fd, reply, sizeof(reply), MSG_DONTWAIT);

	if (got < 0)
		return errno == EAGAIN ? 0 : errno;
	return mnl_cb_run(reply, (size_t)got, 0, 0, NULL, NULL) < 0 ? errno : 0;
}

const struct nlattr *netlink_attribute(const struct nlmsghdr *message, size_t header_size,
                                       uint16_t type)
{
	const struct nlattr *attribute;

	mnl_attr_for_each(attribute, message, header_size)
	{
		if (mnl_attr_get_type(attribute) == type)
			return attribute;
	}
	return NULL;
}

struct addr netlink_addr(const struct nlattr *attribute)
{
	size_t len = attribute ? mnl_attr_get_payload_len(attribute) : 0;

	if (len != 4 && len != 16)
		return (struct addr){0};
	return addr_make(len == 4 ? AFI_IPV4 : AFI_IPV6, mnl_attr_get_payload(attribute));
}

static int pick(const struct nlmsghdr *message, void *ctx)
{
	struct netlink_picked *picked = ctx;

	if (picked->wanted(message)) {
		struct nlmsghdr *copy = must_alloc(message->nlmsg_len);

		memcpy(copy, message, message->nlmsg_len);
		picked->at = must_grow(picked->at, picked->count, sizeof(struct nlmsghdr *));
		picked->at[picked->count++] = copy;
	}
	return MNL_CB_OK;
}

void netlink_pick(struct netlink *netlink, struct nlmsghdr *dump, uint16_t type,
                  struct netlink_picked *picked)
{
	size_t first = picked->count;

	netlink_request(netlink, dump, pick, picked);
	for (size_t i = first; i < picked->count; i++) {
		picked->at[i]->nlmsg_type = type;
		picked->at[i]->nlmsg_flags = 0;
	}
}

void netlink_send_picked(struct netlink *netlink, struct netlink_picked *picked)
{
	for (size_t i = 0; i < picked->count; i++)
		netlink_request(netlink, picked->at[i], NULL, NULL);
	netlink_drop_picked(picked);
}

void netlink_drop_picked(struct netlink_picked *picked)
{
	for (size_t i = 0; i < picked->count; i++)
		free(picked->at[i]);
	free(picked->at);
	*picked = (struct netlink_picked){picked->wanted};
}

void netlink_delete_dumped(struct netlink *netlink, struct nlmsghdr *dump,
                           bool (*wanted)(const struct nlmsghdr *message), uint16_t type)
{
	struct netlink_picked picked = {wanted};

	netlink_pick(netlink, dump, type, &picked);
	netlink_send_picked(netlink, &picked);
}
