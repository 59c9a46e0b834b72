/* What the tap prints: the triggers with --print, and its counts at the end. */
#pragma once

#include "cli/tap/decoder.h"
#include "lisp/trigger/sender.h"

void tap_print_trigger(const struct trigger *trigger, usec time, bool json);
/* On standard error. `holding` is the sender that held answers, or NULL. */
void tap_print_counts(const uint64_t counts[TAP_COUNTS], const struct trigger_senders *holding,
                      bool json);
