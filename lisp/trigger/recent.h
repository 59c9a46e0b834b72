/*
 * The addresses of recent answers, for a listener that has missed or forgotten them. All threads
 * share the table, and one that writes never waits.
 */
#pragma once

#include <stdatomic.h>

#include "lisp/trigger/links.h"

#define RECENT_WAYS 8
#define RECENT_SETS HASHED(2048)
#define RECENT_MAX ((size_t)RECENT_WAYS * RECENT_SETS)

struct recent_address {
	struct addr addr;
	uint8_t place;                /* in links.h; an address is kept once for each link */
	struct trigger_client client; /* the last there that was given it */
	usec given_at, expires_at;
};

/* Zeroed, it is empty. */
struct recent_table {
	struct recent_set {
		_Atomic bool busy;
		struct recent_address ways[RECENT_WAYS];
	} sets[RECENT_SETS];
};

/* Where there is no room, an expired address goes, or else the one that was given longest ago. */
void recent_note(struct recent_table *recent, uint64_t seed, const struct trigger *answer,
                 const struct trigger_client *client, unsigned place, usec now);
/* Copies those that last beyond `time`, the most recent first. `list` has room for RECENT_MAX. */
size_t recent_list(struct recent_table *recent, usec time, struct recent_address *list);
