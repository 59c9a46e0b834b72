/* GET /metrics over HTTP. A connection lasts at most 10 s, and the 17th displaces the oldest. */
#pragma once

#include "base/addr.h"
#include "base/daemon/loop.h"
#include "base/daemon/stats.h"
#include "base/text.h"

/* NULL on failure. */
struct metrics *metrics_open(struct loop *loop, const struct endpoint *local, const char *prefix,
                             stats_source *source, void *ctx, struct error *error);
/* Safe on NULL. */
void metrics_close(struct metrics *metrics);
