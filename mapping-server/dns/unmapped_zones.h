/*
 * The zones whose names lead nowhere in LISP, in fixed memory. Each site finds that out for itself,
 * so that none can stop another's look-ups. A zeroed table knows no zone.
 */
#pragma once

#include "lisp/learnt/learnt.h"

#define UNMAPPED_ZONE_NAMES 8 /* different ones, that led nowhere */
#define UNMAPPED_ZONE_RETRY (10 * SECOND)

struct unmapped_zones {
	struct unmapped_zone {
		uint64_t key;
		uint64_t names; /* a bit for each, by its hash */
		usec tried_at;
	} sets[HASHED(4096)][4];
};

/* The name was looked up, and led nowhere. */
void unmapped_zones_note(struct unmapped_zones *zones, const struct learnt_question *question,
                         usec now);
/* Whether to spare the look-up. One in each UNMAPPED_ZONE_RETRY is let through. */
bool unmapped_zones_skip(struct unmapped_zones *zones, const struct learnt_question *question,
                         usec now);
