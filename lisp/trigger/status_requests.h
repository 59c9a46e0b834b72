/* One thread's recent status requests, and the answers held until every listener is ready. */
#pragma once

#include "base/containers/list.h"
#include "lisp/trigger/listeners.h"

#define STATUS_REQUESTS_KEPT 4096
#define HOLDS_MAX 256

/* The caller sets ready() and zeroes the rest. */
struct hold {
	/* Called at most once, from inside the sender. The hold must be ended later, not here. */
	void (*ready)(struct hold *hold);
	struct link link;
	uint64_t first; /* its requests are numbered from here */
	size_t count;
	uint32_t deaf; /* the listeners that are not on its link */
	bool released;
};

struct status_requests {
	struct listeners *listeners;
	uint64_t next; /* a request's number is the low bits of its token */
	struct link holds;
	size_t hold_count;
	struct status_request {
		uint64_t token;
		usec at;
		uint32_t heard, ready; /* sets of listeners */
		struct hold *hold;
	} ring[STATUS_REQUESTS_KEPT];
};

/* `requests` is zeroed. `random` makes the tokens hard to guess without seeing a trigger. */
void status_requests_init(struct status_requests *requests, struct listeners *listeners,
                          uint64_t random);
/* Returns the token of a new request. It belongs to `hold`, if that is not NULL. */
uint64_t status_requests_add(struct status_requests *requests, enum token_flag flag,
                             struct hold *hold, usec at);
/* Returns the listener's bit; 0 if it answers no recent request, or is one listener too many. */
uint32_t status_requests_hear(struct status_requests *requests,
                              const struct trigger_status *status);

/* Whether one more answer can be held. */
bool status_requests_have_room(const struct status_requests *requests);
/* Forgets a hold that has requests. */
void status_requests_cancel_hold(struct status_requests *requests, struct hold *hold);
/* The same, but it counts for the listeners that were ready, and against those that were not. */
void status_requests_end_hold(struct status_requests *requests, struct hold *hold);
