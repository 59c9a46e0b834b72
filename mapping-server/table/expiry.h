/*
 * How the table's claims end. None has a timer: the table knows when the first is due, and then
 * sweeps them all, a slice at a time. Private to the table, whose header declares the leases.
 */
#pragma once

#include "mapping-server/table/table.h"

void expiry_reset(struct table *table);
void expiry_set(struct table *table, struct claim *claim, const struct claim_terms *terms);
void lease_drop(struct lease *lease);
