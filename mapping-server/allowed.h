/* What a configuration allows to be mapped, and how that differs from before. */
#pragma once

#include "mapping-server/sites.h"

/* Of the sites' prefixes, locators and keys, and the mapping file. The same in every run. */
uint64_t allowed_digest(const struct ms_conf *conf);
/*
 * Reports each prefix that a site gains or loses, and all those of a site that loses a locator or
 * all of its keys. Routers may have cached them even if nothing is registered there now. `sites`
 * have yet to be given `conf`.
 */
void allowed_compare(const struct sites *sites, const struct ms_conf *conf,
                     void (*differs)(void *ctx, const struct prefix *eid), void *ctx);
