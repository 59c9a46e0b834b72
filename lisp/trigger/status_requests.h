/* One thread's recent asks, and the answers that are held until theirs are ready. */
#pragma once

#include "base/containers/list.h"
#include "lisp/trigger/listeners.h"

#define ASKS_KEPT 4096
#define HOLDS_MAX 256

/* The caller sets ready() and zeroes the rest. */
struct hold {
	/* Called at most once, from deep within: it may only arrange to end the hold later. */
	void (*ready)(struct hold *hold);
	struct link link;
	uint64_t first; /* its asks are numbered from here */
	size_t count;
	bool released;
};

struct asks {
	struct audience *audience;
	uint64_t next; /* an ask's number is the low bits of its token */
	struct link holds;
	size_t hold_count;
	struct ask {
		uint64_t token;
		usec at;
		uint32_t heard, ready;
		struct hold *hold;
	} ring[ASKS_KEPT];
};

/* `asks` is zeroed. `random` keeps the tokens from those who cannot see the triggers. */
void asks_init(struct asks *asks, struct audience *audience, uint64_t random);
/* Returns the token of a new ask. It belongs to `hold`, if that is not NULL. */
uint64_t asks_add(struct asks *asks, struct hold *hold, usec at);
/* False if the status answers no recent ask, or comes from one listener too many. */
bool asks_hear(struct asks *asks, const struct trigger_status *status);
/* Counts the ask against each listener that has not answered it. */
void asks_conclude(struct asks *asks, uint64_t token);

/* Whether one more answer can be held. */
bool asks_have_room(const struct asks *asks);
/* Forgets a hold that has asks. One that `expired` counts against the silent listeners. */
void asks_end_hold(struct asks *asks, struct hold *hold, bool expired);
