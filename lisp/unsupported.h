/* How the daemons account for what a peer sent and we cannot use. */
#pragma once

#include "base/addr.h"

/*
 * Adds the fields and records that a parser passed over to the counter, which may be NULL, and logs
 * their sender.
 */
void unsupported_skipped(uint64_t *counter, unsigned skipped, const struct addr *from);
/* The same for a whole message, which a parser refused with WIRE_UNSUPPORTED. */
void unsupported_dropped(uint64_t *counter, const struct addr *from);
