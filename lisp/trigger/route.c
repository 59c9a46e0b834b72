/* The module links no library for netlink, and in a chroot it cannot read /proc. */
#include "lisp/trigger/route.h"

#include <linux/rtnetlink.h>
#include <net/if.h>
#include <unistd.h>

struct route_message {
	struct nlmsghdr header;
	struct rtmsg route;
	uint8_t attributes[1024];
};

static void put_address(struct route_message *message, uint16_t type, const struct addr *addr)
{
	struct rtattr attribute = {(uint16_t)RTA_LENGTH(afi_size(addr->afi)), type};
	uint8_t *at = (uint8_t *)message + message->header.nlmsg_len;

	memcpy(at, &attribute, sizeof(attribute));
	memcpy(at + sizeof(attribute), addr->bytes, afi_size(addr->afi));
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

/* The interface's index, or 0. The kernel answers within the send. */
static unsigned interface_to(int fd, const struct addr *from, const struct addr *to)
{
	struct route_message message = {
	        {offsetof(struct route_message, attributes), RTM_GETROUTE, NLM_F_REQUEST},
	        {(uint8_t)afi_family(to->afi), addr_bits(to)}};

	put_address(&message, RTA_DST, to);
	if (from && from->afi == to->afi) {
		message.route.rtm_src_len = addr_bits(from);
		put_address(&message, RTA_SRC, from);
	}
	if (send(fd, &message, message.header.nlmsg_len, 0) < 0)
		return 0;
	ssize_t len = recv(fd, &message, sizeof(message), MSG_DONTWAIT);

	return len > 0 && message.header.nlmsg_type == RTM_NEWROUTE
	               ? get_interface(&message, (size_t)len)
	               : 0;
}

/* No network has these addresses (the dummies of RFC 7600 and RFC 9780), so only a default route
 * covers them. */
static bool has_default_route(int fd, unsigned index)
{
	const struct addr nowhere[] = {{AFI_IPV4, {192, 0, 0, 8}},
	                               {AFI_IPV6, {1, 0, 0, 0, 0, 0, 0, 1}}};

	return interface_to(fd, NULL, &nowhere[0]) == index ||
	       interface_to(fd, NULL, &nowhere[1]) == index;
}

/* Returns whether the text is a warning. */
static bool describe_route(int fd, const struct trigger_conf *conf, const struct addr *group,
                           const char *setting, struct error *line)
{
	unsigned index = interface_to(fd, &conf->source, group);
	char name[IF_NAMESIZE];

	if (!index || !if_indextoname(index, name)) {
		error_set(line,
		          "found no route to %s, so triggers will follow any default route; set %s",
		          ADDR_TEXT(group), setting);
		return true;
	}
	if (has_default_route(fd, index)) {
		error_set(line,
		          "triggers to %s leave on %s, which has the default route, so names and "
		          "client subnets may leave the site; set %s",
		          ADDR_TEXT(group), name, setting);
		return true;
	}
	error_set(line, "triggers to %s leave on %s", ADDR_TEXT(group), name);
	return false;
}

void trigger_route_report(const struct trigger_conf *conf, uint32_t groups, const char *setting,
                          void (*inform)(const char *text), void (*warn)(const char *text))
{
	if (*conf->interface)
		return;
	int fd = socket(AF_NETLINK, SOCK_RAW | SOCK_CLOEXEC, NETLINK_ROUTE);

	for (; groups; groups &= groups - 1) {
		const struct addr *group = &conf->groups.at[__builtin_ctz(groups)];
		struct error line;

		if (!addr_is_multicast(group))
			continue;
		if (describe_route(fd, conf, group, setting, &line))
			warn(line.text);
		else if (inform)
			inform(line.text);
	}
	if (fd >= 0)
		close(fd);
}
