#include "resolver-module/unbound/query.h"

#include "wire/dns.h"

static struct query *query_of(struct module_qstate *qstate, int id)
{
	if (!qstate->minfo[id])
		qstate->minfo[id] = regional_alloc_zero(qstate->region, sizeof(struct query));
	return qstate->minfo[id];
}

/* Whether Unbound would have answered from the cache if the answer were not hidden. */
static bool misses_cache_hit(const struct module_qstate *qstate, const struct reply_info *rep)
{
	return !qstate->env->need_to_validate || rep->security != sec_status_unchecked ||
	       (qstate->query_flags & BIT_CD && !qstate->env->cfg->ignore_cd);
}

/*
 * A client that asks for a hidden answer gets a hold of its own for those addresses. The statuses
 * then come to its own thread, and are about its own subnet.
 */
static bool wait_for_hidden(struct thread *thread, struct query *query,
                            struct module_qstate *qstate)
{
	if (!thread->may_hide || edns_bypass_cache_stage(qstate->edns_opts_front_in, qstate->env))
		return false;
	struct reply reply = {query->question, hidden_lock_answer(thread->borrower.names, qstate)};

	if (!reply.rep)
		return false;
	/* A cache hit ignores the client's subnet, whereas subnetcache would judge it and echo it.
	 */
	if (misses_cache_hit(qstate, reply.rep))
		edns_opt_list_remove(&qstate->edns_opts_front_in, EDNS_CLIENT_SUBNET);
	if (lookup_read_answer(&reply, thread->seed)) {
		uint64_t addresses = reply.lookup.digest;

		lookup_set_expiry(&reply.lookup, *qstate->env->now + reply.rep->ttl);
		query->held = held_start(thread, qstate, &reply.lookup, thread->hold_ms, false);
		query->awaited = query->held ? addresses : 0;
		query->waiting_since = coarse_now();
	}
	hidden_unlock(thread->borrower.names);
	return query->held != NULL;
}

static enum module_ext_state pass_on(struct thread *thread, struct module_qstate *qstate)
{
	hidden_borrow(&thread->borrower, qstate->env, &qstate->qinfo, NULL);
	return module_wait_module;
}

enum module_ext_state query_enter(struct thread *thread, struct module_qstate *qstate, int id)
{
	struct query *query = query_of(qstate, id);

	if (!query)
		return pass_on(thread, qstate);
	if (!lookup_read_recursion(&query->question, qstate))
		origin_of_refresh(&query->question, &thread->last_answer, qstate);
	else if (wait_for_hidden(thread, query, qstate))
		return module_wait_reply;
	else
		trigger_sender_query(thread->sender, &query->question, coarse_now());
	return pass_on(thread, qstate);
}

/* A module in front of ours may still have to validate it. */
static bool has_final_answer(const struct module_qstate *qstate)
{
	if (qstate->return_rcode || qstate->is_drop || !qstate->return_msg ||
	    !qstate->return_msg->rep)
		return false;
	return !qstate->env->need_to_validate || qstate->query_flags & BIT_CD ||
	       qstate->return_msg->rep->security != sec_status_unchecked;
}

/* A query that has waited waits again only for other addresses, and for hold-ms in all. */
static uint32_t time_left(const struct thread *thread, const struct query *query,
                          uint64_t addresses)
{
	if (!query->awaited)
		return thread->hold_ms;
	usec left = thread->hold_ms * MSEC - (coarse_now() - query->waiting_since);

	return addresses == query->awaited ? 0 : (uint32_t)(MAX(left, 0) / MSEC);
}

static bool hold_answer(struct thread *thread, struct query *query, struct module_qstate *qstate)
{
	struct reply reply = {.rep = qstate->return_msg->rep};

	if (!thread->hold_ms || !lookup_read_recursion(&reply.lookup, qstate) ||
	    !lookup_read_answer(&reply, thread->seed))
		return false;
	uint32_t ms = time_left(thread, query, reply.lookup.digest);

	query->finished_at = *qstate->env->now;
	lookup_set_expiry(&reply.lookup, query->finished_at + reply.rep->ttl);
	query->held =
	        held_start(thread, qstate, &reply.lookup, ms, thread->may_hide && !query->awaited);
	return query->held != NULL;
}

/* No client waits for this answer, but the next one will get it from the cache, without a hold. */
static void announce_answer(struct thread *thread, const struct module_qstate *qstate, int id)
{
	const struct module_qstate *super = origin_of_synthesis(qstate);
	const struct query *query = (super ? super : qstate)->minfo[id];

	if (!query || !query->question.name)
		return;
	struct reply reply = {query->question, qstate->return_msg->rep};

	reply.lookup.qtype = qstate->qinfo.qtype;
	query_send_answer(thread, &reply, *qstate->env->now + reply.rep->ttl);
}

enum module_ext_state query_leave(struct thread *thread, struct module_qstate *qstate, int id)
{
	hidden_give_back(&thread->borrower, qstate->env);
	if (!has_final_answer(qstate))
		return module_finished;
	if (!qstate->mesh_info->reply_list) {
		announce_answer(thread, qstate, id);
		return module_finished;
	}
	struct query *query = query_of(qstate, id);

	return query && hold_answer(thread, query, qstate) ? module_wait_reply : module_finished;
}

enum module_ext_state query_wake(struct thread *thread, struct module_qstate *qstate, int id)
{
	struct query *query = qstate->minfo[id];

	/* A sub-query that ends late wakes us too. */
	if (held_waits(query->held))
		return module_wait_reply;
	if (query->finished_at)
		return module_finished;
	query->held = NULL;
	return pass_on(thread, qstate);
}
