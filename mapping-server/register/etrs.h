/* Adds ETRs, and removes those that have become idle. */
#pragma once

#include "mapping-server/register/etr.h"

/* NULL if the site has no room. */
struct etr *etr_add(struct registration *registration, struct site *site,
                    const struct map_register *message, const struct addr *from);
/* It must have no claims and no connection left. */
void etr_remove(struct etr *etr);
