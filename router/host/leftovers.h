/* The routes and rules of an earlier process. They serve until ours are in place. */
#pragma once

#include "router/host/routes.h"

/* Finds them, and gives the empty `routes` the other bank. Only for the holder of the data port. */
void leftovers_find(struct netlink_picked *leftovers, struct netlink *netlink,
                    struct routes *routes, uint32_t first_table);
