/*
 * The client's question that a recursion serves. Unbound does not keep it for a prefetch, for a
 * sub-query, or once the client has had an expired answer, and yet their addresses enter the cache.
 */
#pragma once

#include "resolver-module/unbound/lookup.h"

/* A thread's last answer that may make Unbound refresh its cache. */
struct origin {
	struct lookup question;
	uint64_t refreshed; /* a hash of the name and type that Unbound would look up */
	uint8_t name[LDNS_MAX_DOMAINLEN];
};

void origin_remember(struct origin *last, const struct lookup *question,
                     const struct query_info *qinfo);
/* For a query that starts without a client. One of Unbound's own look-ups gets no name. */
void origin_of_refresh(struct lookup *question, const struct origin *last,
                       struct module_qstate *qstate);
/* The query for AAAA that dns64 makes this one for, or NULL. */
const struct module_qstate *origin_of_synthesis(const struct module_qstate *qstate);
