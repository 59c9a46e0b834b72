/* Our filters on an interface's clsact queue. Unlike links, these outlive the process. */
#pragma once

#include "base/net/netlink.h"

#define TC_PRIORITY 4341

enum tc_side {
	TC_IN,
	TC_OUT
};

/* Starts a request about our filter of that kind. */
struct nlmsghdr *tc_start(struct netlink *netlink, uint16_t type, uint16_t flags, unsigned link,
                          enum tc_side side, uint32_t handle, const char *kind);
/* These two return 0 or an errno. The first fails where the link has an `ingress` queue. */
int tc_add_queue(struct netlink *netlink, unsigned link);
/* Each packet meets the old program or the new. */
int tc_attach(struct netlink *netlink, unsigned link, enum tc_side side, int program);
/* The ID of our program there, or 0. */
uint32_t tc_program(struct netlink *netlink, unsigned link, enum tc_side side);
/* Both sides, and the queue if it held nothing else. */
void tc_detach(struct netlink *netlink, unsigned link);
