/*
 * The listeners as the operator knows them, by address: who answers the checks, and the log lines
 * when that changes. One that `group` lists is known by that address, even if it never answers.
 * One that hears a multicast group is known by the source of its statuses.
 */
#pragma once

#include "lisp/trigger/conf.h"
#include "lisp/trigger/listeners.h"

#define ROSTER_MAX (2 * LISTENERS_MAX + TRIGGER_GROUPS_MAX)

#define ROSTER_GAUGES(X)                                \
	X(listener_up, "1 while that listener answers") \
	X(listener_slow,                                \
	  "1 while no answer is held for that listener, as it let three holds run out")

#define ROSTER_GAUGE_INDEX(name, help) GAUGE_##name,
enum roster_gauge {
	ROSTER_GAUGES(ROSTER_GAUGE_INDEX) ROSTER_GAUGE_COUNT
};

struct roster_voice {
	void (*inform)(const char *text), (*warn)(const char *text);
	const char *group_setting,
	        *interface_setting; /* their names, for the advice in a warning */
};

struct roster {
	const struct trigger_conf *conf;
	struct roster_voice voice;
	uint32_t checks;  /* concluded; it stops at LISTENER_MISSES, or jumps there if a group
	                     answers */
	uint64_t changes; /* of the gauges */
	size_t count;
	struct roster_entry {
		struct addr addr;
		bool listed, heard; /* in `group`; since the last check */
		uint32_t listener;  /* its bit */
		uint32_t misses;
		bool gauges[ROSTER_GAUGE_COUNT];
	} entries[ROSTER_MAX];
};

void roster_init(struct roster *roster, const struct trigger_conf *conf, struct roster_voice voice);
/* A listener has answered the check that was sent to `group`. */
void roster_hear(struct roster *roster, const struct addr *group, const struct addr *from,
                 uint32_t listener);
/* The wait for a check's statuses is over. It was sent to that set of groups, which may be empty.
 */
void roster_conclude(struct roster *roster, uint32_t groups);
/* Takes the set of the listeners that no hold waits for. */
void roster_note_slow(struct roster *roster, uint32_t slow);
