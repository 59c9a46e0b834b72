/* The key `rlocs`: addresses, and interfaces that stand for the addresses that they have now. */
#pragma once

#include "itr-listener/config.h"

extern const struct conf_type conf_rloc; /* struct rloc_conf */

/* Stores an interface's usable addresses, and returns how many. */
typedef size_t rlocs_lister(const char *interface, struct addr *addrs, size_t max);

bool rlocs_check(struct conf_file *file, const struct itr_conf *conf);
/*
 * Fills conf->rlocs and conf->nat, and the locators of `eids`. With a NULL `list`, interfaces have
 * no address. True if anything changed.
 */
bool rlocs_bind(struct itr_conf *conf, rlocs_lister *list);
