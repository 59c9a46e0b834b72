/* Which program is on which interface. */
#pragma once

#include "router/kernel/devices.h"
#include "router/kernel/object.h"
#include "router/site.h"

/* Zeroed but for the first two at first. */
struct hooks {
	struct netlink *netlink;
	const struct object *object;
	unsigned tun, gpe;
	struct link_info links[LOCATORS_MAX]; /* those that have a locator and our programs */
	size_t link_count;
	bool complete; /* every locator that this host has is on one of them */
	bool ours;     /* what is attached is no longer an earlier process's */
};

/* Finds the locators' links anew, and attaches what is missing. */
void hooks_update(struct hooks *hooks, const struct router_conf *site, unsigned tun, unsigned gpe);
/* Puts back what another program has removed, of which the kernel tells nobody. */
void hooks_restore(struct hooks *hooks);
