/* How xTRs and their subscriptions come and go. */
#pragma once

#include "mapping-server/publish/xtr.h"

/* NULL at a limit. One without prefixes frees itself, from the clock. */
struct xtr *xtr_new(struct publisher *publisher, struct site *site,
                    const struct map_request *request);
/* Makes it, or changes its state, for that long. NULL at a limit. */
struct xtr_prefix *xtr_prefix_set(struct xtr *xtr, const struct prefix *eid,
                                  enum xtr_prefix_state state, usec life);
void xtrs_changed(struct publisher *publisher, const struct table_change *change);
void xtrs_configure(struct publisher *publisher);
void xtrs_clear(struct publisher *publisher);
