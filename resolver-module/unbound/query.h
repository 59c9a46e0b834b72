/* A query's way through the module: its trigger on the way in, and its hold on the way out. */
#pragma once

#include "resolver-module/unbound/held.h"

/* Lives in the query's region, and in its minfo[]. */
struct query {
	struct lookup question; /* it has no name if no client is behind it */
	struct held *held;
	time_t finished_at; /* by Unbound's clock; 0 until its own answer is to be held */
	/* If it has waited on its way in: for which addresses, and since when. */
	uint64_t awaited;
	usec waiting_since;
};

/* `expiry` is when the answer leaves the cache. */
static inline void query_send_answer(struct thread *thread, struct reply *reply, time_t expiry)
{
	if (!lookup_read_answer(reply, thread->seed))
		return;
	lookup_set_expiry(&reply->lookup, expiry);
	trigger_sender_answer(thread->sender, &reply->lookup, coarse_now());
}

/* These three return the module's next state. */
enum module_ext_state query_enter(struct thread *thread, struct module_qstate *qstate, int id);
enum module_ext_state query_leave(struct thread *thread, struct module_qstate *qstate, int id);
/* For a query that has `held`. */
enum module_ext_state query_wake(struct thread *thread, struct module_qstate *qstate, int id);
