/* The routes and rules of an earlier process. They serve until ours are in place. */
#pragma once

#include "router/host/routes.h"

/*
 * Finds them, and makes the empty `routes` use the set of tables that they do not. Call it only
 * while holding the data port, which proves that the earlier process has ended.
 */
void leftovers_find(struct netlink_picked *leftovers, struct netlink *netlink,
                    struct routes *routes, uint32_t first_table);
bool leftovers_exist(struct netlink *netlink);
/* Removes them all, unless their process is still there. */
bool leftovers_remove(struct netlink *netlink, struct error *error);
/* An attribute of a rule that is a number; 0 if it has none. */
uint32_t rule_number(const struct nlmsghdr *rule, uint16_t type);
