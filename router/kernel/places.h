/* The kernel's table of this site's own addresses. */
#pragma once

#include "base/containers/tree.h"
#include "router/kernel/object.h"

struct builtin;

/* A zeroed one is empty. */
struct places {
	struct tree written; /* what the kernel has */
	struct tree away;    /* prefixes inside ours that have moved, or may have */
	unsigned round;
};

/* The next places_update() asks whether that prefix is away. */
void places_suspect(struct places *places, const struct prefix *eid);
/* Writes only what differs. */
void places_update(struct places *places, const struct builtin *builtin, int table);
void places_release(struct places *places);
