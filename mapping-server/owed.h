/*
 * The prefixes whose records a subscriber or an ETR has yet to be sent. Only the prefix is noted.
 * Its record is read when its turn comes, so one that changes often is sent once, as it is by then.
 */
#pragma once

#include "base/containers/list.h"
#include "base/containers/tree.h"

/* A transport puts this first in a struct with its own notes on the prefix. */
struct owed_prefix {
	struct tree_node node;
	struct link link;
};

struct owed {
	struct tree prefixes;
	struct link queue; /* the same prefixes, the oldest first */
};

void owed_init(struct owed *owed);
/* Finds the prefix, or adds it in `size` zeroed bytes. NULL if it is new and `max` are owed. */
void *owed_add(struct owed *owed, const struct prefix *eid, size_t max, size_t size);
/* Frees it. Safe on NULL. */
void owed_remove(struct owed *owed, struct owed_prefix *prefix);
void owed_clear(struct owed *owed);
