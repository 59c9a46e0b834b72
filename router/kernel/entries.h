/*
 * The kernel's table of remote prefixes: the daemon's verdicts, written down. All addresses of an
 * entry have one verdict, so it hides no more specific mapping. It exists only while that verdict
 * is in use and lasting; all other packets reach the daemon.
 */
#pragma once

#include "router/forward/forwarder.h"
#include "router/kernel/sets.h"

struct entries {
	struct forwarder *forwarder;
	const struct kernel_io *io;
	struct sets sets;
	struct tree tree;
	struct link open;  /* in the order of their next review */
	struct link shut;  /* new ones, whose packets may still be on the way to the daemon */
	struct link spare; /* removed ones, oldest first */
	uint32_t slots_taken;
	size_t due; /* how many of `open` await their review */
	usec calm_until, shut_since;
	struct timer opener, reviewer, disturbance;
};

void entries_init(struct entries *entries, struct forwarder *forwarder, const struct kernel_io *io);
/* Leaves the kernel's tables as they are. */
void entries_release(struct entries *entries);
/* As forward_io.passed(). */
void entries_learn(struct entries *entries, const struct prefix *remote, const struct addr *local);
/* An earlier process's entry. It serves until it expires, or the map-cache knows better. */
void entries_adopt(struct entries *entries, const struct prefix *prefix,
                   const struct kernel_set *set, uint32_t expires);
/* Corrects or removes, at once, those that overlap the prefix; all for NULL. */
void entries_review(struct entries *entries, const struct prefix *eid);
/* Any of them may be wrong: reviews all, soon, between other work. */
void entries_disturb(struct entries *entries);
/* Each second: tells the map-cache what is in use, and removes what is not. */
void entries_tick(struct entries *entries);
void entries_clear(struct entries *entries);
