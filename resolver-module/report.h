/* The module's own thread, which watches the listeners and writes the metrics. */
#pragma once

#include "lisp/trigger/watch.h"

/* As "name=count ...". */
void report_line(const struct trigger_senders *senders, char *text, size_t size);

struct report;

/*
 * Starts the thread, so that no query waits for its work. Unless `path` is empty, it replaces that
 * file now, every 5 s and when a listener's gauge changes. NULL on failure.
 */
struct report *report_start(struct trigger_senders *senders, const char *path,
                            struct roster_voice voice);
/* Writes the file a last time. Safe on NULL. */
void report_stop(struct report *report);
