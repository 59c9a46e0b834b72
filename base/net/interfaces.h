/* This host's interfaces and addresses. */
#pragma once

#include "base/addr.h"
#include "base/daemon/loop.h"

/* Calls back once for each burst of changes to links or addresses. NULL if netlink is closed. */
struct interfaces *interfaces_watch(struct loop *loop, void (*changed)(void *ctx), void *ctx);
void interfaces_free(struct interfaces *interfaces);

/* The addresses on interfaces that are up. Returns how many it stored. */
size_t interfaces_addresses(struct addr *addrs, size_t max);
/* The source address that the kernel would choose; AFI_NONE without a route. */
struct addr interfaces_source_for(const struct addr *destination);
