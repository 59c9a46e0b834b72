/* What an ETR may register, whichever way it comes. */
#pragma once

#include "mapping-server/register/etr.h"

/* Checks a record and applies it. Returns 0, or an enum rejection_reason. */
unsigned etr_register(struct etr *etr, const struct record *record,
                      const struct claim_terms *terms);
/* Only the check. */
unsigned etr_check(const struct etr *etr, const struct prefix *eid, const struct locator *locators,
                   size_t count);
void etr_note_rejection(struct etr *etr, const struct prefix *eid, unsigned reason);
