/* What the files of this folder share. No others know Unbound's types. */
#pragma once

#include "config.h" /* Unbound's, which must precede its other headers */

#include "dynlibmod/dynlibmod.h"
#include "lisp/trigger/sockets.h"
#include "services/cache/dns.h"
#include "services/localzone.h"
#include "services/mesh.h"
#include "util/config_file.h"
#include "util/net_help.h"
#include "util/regional.h"
#include "util/ub_event.h"

struct thread {
	struct thread *next;
	struct trigger_sender *sender;
	struct trigger_sockets sockets;
	/* Only while answers are held: Unbound frees its event bases before deinit(). */
	struct ub_event *readers[TRIGGER_SOCKETS];
	size_t held;
};

struct reply {
	struct lookup lookup;
	const struct reply_info *rep;
	time_t ttl_base; /* in the cache, a TTL is the time when it ends */
};

/* The coarse clock never enters the kernel. */
static inline usec coarse_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return 60 * MINUTE + now.tv_sec * SECOND + now.tv_nsec / 1000;
}

/* False unless it is of class IN. `alias` is the local CNAME that led to qinfo's name, or NULL. */
bool lookup_read_question(struct lookup *lookup, const struct query_info *qinfo,
                          const struct local_rrset *alias, const struct comm_reply *client);
/* The same for the last client that joined a recursion. False if it has none. */
bool lookup_read_recursion(struct lookup *lookup, const struct module_qstate *qstate);
/* Completes reply->lookup from reply->rep. False if the answer can give the client no address. */
bool lookup_read_answer(struct reply *reply, uint64_t seed);

/* Holds a finished query's answer for up to `ms`, and then runs the query again. NULL if not. */
struct held *held_start(struct thread *thread, struct module_qstate *qstate, uint64_t seed,
                        uint32_t ms);
bool held_waits(const struct held *held);
/* The query is gone. */
void held_cancel(struct held *held);
