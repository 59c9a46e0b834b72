/*
 * The DNS zones whose names have only had unmapped addresses, so that looking up more of them is a
 * waste. Each site has its own entries, so that none can stop another's look-ups. The table has a
 * fixed size, and a zeroed one is empty.
 */
#pragma once

#include "lisp/learnt/learnt.h"

#define UNMAPPED_ZONE_NAMES 8 /* so many different names make a zone unmapped */
#define UNMAPPED_ZONE_RETRY (10 * SECOND)

struct unmapped_zones {
	struct unmapped_zone {
		uint64_t key;
		uint64_t names; /* a bit for each, by its hash */
		usec tried_at;
	} sets[HASHED(4096)][4];
};

/* The name was looked up, and none of its addresses is in LISP. */
void unmapped_zones_note(struct unmapped_zones *zones, const struct learnt_question *question,
                         usec now);
/* Whether to skip the look-up. One in each UNMAPPED_ZONE_RETRY is let through. */
bool unmapped_zones_skip(struct unmapped_zones *zones, const struct learnt_question *question,
                         usec now);
