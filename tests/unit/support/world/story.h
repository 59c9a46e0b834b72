/* Plans and outcomes in words, on standard output. */
#pragma once

#include "tests/unit/support/world/world.h"

static inline double in_seconds(usec span)
{
	return (double)span / SECOND;
}

static inline char site_letter(unsigned site)
{
	return site < SITES_MAX ? (char)('A' + site) : '-';
}

const char *node_name(unsigned node);
const char *event_name(enum event_kind kind);
const char *violation_name(enum violation_kind kind);
/* Without its time, and without a line's end. */
void story_event(const struct event *event);
/* The network, its events, and the outcome of a run with RUN_MEASURE. */
void story_tell(const struct plan *plan, const struct outcome *outcome);
