/* Keeps sites->learnt: the locators that sites with `learn-rlocs` have registered. */
#pragma once

#include "mapping-server/sites.h"

/* The table calls these for each claim that names the locator, as it comes and as it goes. */
void site_learn_rloc(struct site *site, const struct addr *addr);
void site_unlearn_rloc(struct site *site, const struct addr *addr);
/*
 * The site has registered from that address, so it ranks before other sites that only list the
 * address as a locator.
 */
void site_seen_at(struct site *site, const struct addr *addr);
