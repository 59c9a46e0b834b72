/* The module links no library for netlink, and in a chroot it cannot read /proc. */
#include "lisp/trigger/route.h"

#include <linux/rtnetlink.h>

#include "base/net/default_route.h"

struct route_message {
	struct nlmsghdr header;
	struct rtmsg route;
	uint8_t attributes[1024];
};

static void put_attribute(struct route_message *message, uint16_t type, const void *value,
                          size_t size)
{
	struct rtattr attribute = {(uint16_t)RTA_LENGTH(size), type};
	uint8_t *at = (uint8_t *)message + message->header.nlmsg_len;

	memcpy(at, &attribute, sizeof(attribute));
	memcpy(at + sizeof(attribute), value, size);
	message->header.nlmsg_len += attribute.rta_len;
}

static unsigned get_interface(const struct route_message *message, size_t len)
{
	struct rtattr attribute;
	unsigned index = 0;

	for (size_t at = offsetof(struct route_message, attributes);
	     at + RTA_LENGTH(sizeof(index)) <= len; at += RTA_ALIGN(MAX(attribute.rta_len, 1U))) {
		memcpy(&attribute, (const uint8_t *)message + at, sizeof(attribute));
		if (attribute.rta_type == RTA_OIF)
			memcpy(&index, (const uint8_t *)message + at + sizeof(attribute),
			       sizeof(index));
	}
	return index;
}

struct found_route {
	struct rtmsg route; /* zeroed if there is none */
	unsigned index;
};

/* With `via`, only routes over that link count. The kernel answers within the send. */
static struct found_route ask(int fd, const struct addr *to, unsigned via, unsigned flags)
{
	struct route_message message = {
	        {offsetof(struct route_message, attributes), RTM_GETROUTE, NLM_F_REQUEST},
	        {(uint8_t)afi_family(to->afi), addr_bits(to), .rtm_flags = flags}};

	put_attribute(&message, RTA_DST, to->bytes, afi_size(to->afi));
	if (via)
		put_attribute(&message, RTA_OIF, &via, sizeof(via));
	if (send(fd, &message, message.header.nlmsg_len, MSG_DONTWAIT) < 0)
		return (struct found_route){0};
	ssize_t len = recv(fd, &message, sizeof(message), MSG_DONTWAIT);

	if (len <= 0 || message.header.nlmsg_type != RTM_NEWROUTE)
		return (struct found_route){0};
	return (struct found_route){message.route, get_interface(&message, (size_t)len)};
}

int trigger_route_open(void)
{
	return socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);
}

struct trigger_route trigger_route_to(int fd, const struct addr *to)
{
	/* This asks for the route as its table has it, with its length. */
	struct found_route found = ask(fd, to, 0, RTM_F_FIB_MATCH);

	if (found.route.rtm_dst_len <= default_route_len(to->afi))
		return (struct trigger_route){0};
	/* A route with several next hops names no one link, so the kernel is left to choose. */
	return (struct trigger_route){found.index ? found.index : ask(fd, to, 0, 0).index,
	                              found.route.rtm_type == RTN_LOCAL};
}

/* No network has these addresses (RFC 7600's dummy, and one of RFC 9637's examples), so only a
 * default route covers them. */
bool trigger_route_is_way_out(int fd, unsigned index)
{
	const struct addr nowhere[] = {{AFI_IPV4, {192, 0, 0, 8}},
	                               {AFI_IPV6, {0x3f, 0xff, 0x0f, 0xff, [15] = 1}}};

	return ask(fd, &nowhere[0], index, RTM_F_FIB_MATCH).route.rtm_type == RTN_UNICAST ||
	       ask(fd, &nowhere[1], index, RTM_F_FIB_MATCH).route.rtm_type == RTN_UNICAST;
}
