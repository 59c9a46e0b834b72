/* The module's counters, for people and for Prometheus. */
#pragma once

#include "lisp/trigger/sender.h"

/* As "name=count ...". */
void report_line(const struct trigger_senders *senders, char *text, size_t size);

struct report;

/*
 * Starts a thread that replaces the file at `path` now and every 5 s, so that no query waits for a
 * disk. It calls warn() when writing begins to fail. NULL on failure.
 */
struct report *report_start(const struct trigger_senders *senders, const char *path,
                            void (*warn)(const char *text));
/* Writes the file a last time. Safe on NULL. */
void report_stop(struct report *report);
