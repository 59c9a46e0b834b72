/* Requests to the kernel's routing service, one at a time. */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include "base/util.h"

struct netlink {
	struct mnl_socket *socket;
	uint32_t sequence;
	_Alignas(struct nlmsghdr) char request[1024];
};

/* False with errno set. */
bool netlink_open(struct netlink *netlink);
/* Safe on a zeroed struct. */
void netlink_close(struct netlink *netlink);
/* Starts the next request; mnl_nlmsg_get_payload() is a copy of `header`. */
struct nlmsghdr *netlink_start(struct netlink *netlink, uint16_t type, uint16_t flags,
                               const void *header, size_t size);
/* Returns 0 or an errno. `each` gets a dump's messages, and may be NULL. */
int netlink_ask(struct netlink *netlink, struct nlmsghdr *request, mnl_cb_t each, void *ctx);
/* The least MTU among the links that are up, but for one. */
uint32_t netlink_narrowest_mtu(struct netlink *netlink, unsigned except_index);
