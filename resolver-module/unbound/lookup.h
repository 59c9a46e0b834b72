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
                          const struct local_rrset *alias, const struct comm_reply *client);
/* The same for the last client that joined a recursion. False if it has none. */
bool lookup_read_recursion(struct lookup *lookup, const struct module_qstate *qstate);
/* Completes reply->lookup from reply->rep. False if the answer can give the client no address. */
bool lookup_read_answer(struct reply *reply, uint64_t seed);
