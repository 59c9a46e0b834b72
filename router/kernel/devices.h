/*
 * The kernel's two tunnel devices, which share the data port. Both are VXLAN-GPE, whose header
 * has the layout of LISP-GPE's.
 */
#pragma once

#include <net/if.h>

#include "base/net/netlink.h"
#include "base/text.h"

/* Receives all, and sends to those who take batches and unfinished checksums. */
#define DEVICE_GPE "premap-gpe"
/* Sends to all others. It has no offloads, so the kernel finishes each packet before it. */
#define DEVICE_PLAIN "premap-plain"

struct link_info {
	unsigned index, type, flags; /* the index is 0 if there is no such link */
	char alias[IF_NAMESIZE];
};

struct link_info link_find(struct netlink *netlink, const char *name);
/* Brings it up without addresses, and too wide to limit anything. Returns 0 or an errno. */
int link_raise_bare(struct netlink *netlink, const char *name);

/*
 * Makes those that are missing, and brings them up. Their alias names the TUN device that they
 * belong to. Nothing is received without passing `decapsulate`.
 */
bool devices_make(struct netlink *netlink, const char *tun, int decapsulate, struct error *error);
/* Whether the receiving one joins TCP segments. */
void devices_set_offload(bool offload);
/* The TUN device that they belong to, if there are any, and whether a process has it open. */
bool devices_owner(struct netlink *netlink, char tun[IF_NAMESIZE], bool *alive);
/* Also our filters, on every link. */
void devices_remove(struct netlink *netlink);
/* Unless a process has it open. */
void devices_remove_tun(struct netlink *netlink, const char *tun);
