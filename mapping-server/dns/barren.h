/*
 * The zones whose names lead nowhere in LISP, in fixed memory. Each site finds that out for itself,
 * so that none can stop another's look-ups. A zeroed table knows no zone.
 */
#pragma once

#include "lisp/learnt/learnt.h"

#define BARREN_NAMES 8 /* different ones, that led nowhere */
#define BARREN_RETRY (10 * SECOND)

struct barren_zones {
	struct barren_zone {
		uint64_t key;
		uint64_t names; /* a bit for each, by its hash */
		usec tried_at;
	} sets[HASHED(4096)][4];
};

/* The name was looked up, and led nowhere. */
void barren_note(struct barren_zones *zones, const struct learnt_question *question, usec now);
/* Whether to spare the look-up. One in each BARREN_RETRY is let through. */
bool barren_skips(struct barren_zones *zones, const struct learnt_question *question, usec now);
