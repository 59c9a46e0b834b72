/* Reads Unbound's questions and answers as the sender's look-ups. */
#pragma once

#include "resolver-module/unbound/headers.h"

#include "lisp/trigger/sender.h"

struct reply {
	struct lookup lookup;
	const struct reply_info *rep;
	time_t ttl_base; /* in the cache, a TTL is the time when it ends */
};

/* False unless it is of class IN. `alias` is the local CNAME that led to qinfo's name, or NULL. */
bool lookup_read_question(struct lookup *lookup, const struct query_info *qinfo,
                          const struct local_rrset *alias, const struct comm_reply *client,
                          const struct edns_data *edns);
/* The same for the last client that joined a recursion. False if it has none. */
bool lookup_read_recursion(struct lookup *lookup, const struct module_qstate *qstate);
/* Completes the question in reply->lookup from reply->rep. False if that gives no address. */
bool lookup_read_answer(struct reply *reply, uint64_t seed);

/* A router is kept ready only for a trigger's TTL, so an answer that lasts longer is no repeat. */
static inline void lookup_set_expiry(struct lookup *answer, time_t expiry)
{
	answer->digest += (uint64_t)expiry << 24;
}
