/*
 * Moves: a host or a prefix has gone to another router. The ETRs that had it, or a prefix around
 * it, are told its new record: over their session if they have one, and otherwise over UDP.
 */
#pragma once

#include "mapping-server/register/etr.h"

void moves_init(struct etr *etr);
void moves_clear(struct etr *etr);
/* A record in the table has changed. Tells each ETR that this concerns. */
void moves_changed(struct registration *registration, const struct table_change *change);
/* The ETR has just registered the prefix: tells it of other ETRs' mappings directly inside. */
void moves_scan(struct etr *etr, const struct prefix *eid);
/* Owes the ETR that prefix's record, which `by` has changed. Either ETR may be NULL. */
void moves_tell(struct etr *etr, const struct prefix *eid, const struct etr *by);
/* The ETR's session has come up, or has room again. */
void moves_wake(struct etr *etr);
/* Drops all that the ETR is owed. */
void moves_forget(struct etr *etr);
/* Offer it each notice (wire/notice.h). True if it was a valid Disclaim notice. */
bool moves_take_disclaim(struct registration *registration, const struct datagram *datagram);
