/* Keeps the trees of `struct sites` that tell whose mappings have an address as a locator. */
#pragma once

#include "mapping-server/sites.h"

/* The table calls these for each claim that names the locator, as it comes and as it goes. */
void rlocs_learn(struct tree *rlocs, struct site *site, const struct addr *addr);
void rlocs_unlearn(struct tree *rlocs, struct site *site, const struct addr *addr);
void rlocs_forget(struct tree *rlocs);
/* The sites that have that locator, linked by `next`. */
const struct site_entry *rlocs_sites(const struct tree *rlocs, const struct addr *addr);
/*
 * The site has registered from that address, so it ranks before other sites that only list the
 * address as a locator.
 */
void site_seen_at(struct site *site, const struct addr *addr);
