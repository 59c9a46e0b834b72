/* The key `rlocs`: addresses, and interfaces that stand for the addresses that they have now. */
#pragma once

#include "router/config.h"

extern const struct conf_type conf_rloc; /* struct rloc_conf */

/* Stores an interface's usable addresses, and returns how many. */
typedef size_t rlocs_lister(void *ctx, const char *interface, struct addr *addrs, size_t max);

bool rlocs_check(struct conf_file *file, const struct router_conf *site);
/*
 * Fills site->rlocs and site->nat, and the locators of `eids`. With a NULL `list`, interfaces have
 * no address. True if anything changed.
 */
bool rlocs_bind(struct router_conf *site, rlocs_lister *list, void *ctx);
