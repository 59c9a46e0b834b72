/* The sender's watch over the listeners, run by the tap's loop, and the tap's metrics. */
#pragma once

#include "base/daemon/loop.h"
#include "cli/sender.h"

/* `metrics` has AFI_NONE if none are to be served. NULL on failure. */
struct tap_watch *tap_watch_start(struct loop *loop, struct trigger_senders *senders,
                                  const struct endpoint *metrics, struct error *error);
/* Safe on NULL. */
void tap_watch_stop(struct tap_watch *tap);
