/* The kernel's routing service. It answers within the send, so a request never waits. */
#pragma once

#include <libmnl/libmnl.h>
#include <linux/rtnetlink.h>

#include "base/addr.h"

struct netlink {
	struct mnl_socket *socket;
	uint32_t sequence;
	_Alignas(struct nlmsghdr) char request[1024];
};

/* `groups` is 0 for requests, or the RTMGRP_* changes to hear of. False with errno set. */
bool netlink_open(struct netlink *netlink, unsigned groups);
/* The same for netfilter: nftables, and the tracked connections. */
bool netlink_open_netfilter(struct netlink *netlink, unsigned groups);
/* Safe on a zeroed struct. */
void netlink_close(struct netlink *netlink);
/* Starts the next request; mnl_nlmsg_get_payload() is a copy of `header`. */
struct nlmsghdr *netlink_start(struct netlink *netlink, uint16_t type, uint16_t flags,
                               const void *header, size_t size);
/* Returns 0 or an errno. `each` gets the messages of the answer, and may be NULL. */
int netlink_request(struct netlink *netlink, struct nlmsghdr *request, mnl_cb_t each, void *ctx);
/* Sends messages that ask for no answer, in one piece. Returns 0, or the first one's error. */
int netlink_send_batch(struct netlink *netlink, const void *messages, size_t len);

/* Messages of dumps, kept as requests to send later. Zeroed but for `wanted` at first. */
struct netlink_picked {
	bool (*wanted)(const struct nlmsghdr *message);
	struct nlmsghdr **at;
	size_t count;
};

void netlink_pick(struct netlink *netlink, struct nlmsghdr *dump, uint16_t type,
                  struct netlink_picked *picked);
/* Also frees them. */
void netlink_send_picked(struct netlink *netlink, struct netlink_picked *picked);
void netlink_drop_picked(struct netlink_picked *picked);
/* Sends back, as a request of that type, each message of the dump that is wanted. */
void netlink_delete_dumped(struct netlink *netlink, struct nlmsghdr *dump,
                           bool (*wanted)(const struct nlmsghdr *message), uint16_t type);
/* NULL if the message has none of that type. */
const struct nlattr *netlink_attribute(const struct nlmsghdr *message, size_t header_size,
                                       uint16_t type);
/* AFI_NONE unless the attribute, which may be NULL, is an address. */
struct addr netlink_addr(const struct nlattr *attribute);
