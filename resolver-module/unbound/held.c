#include "resolver-module/unbound/held.h"

#define DISCARD_MARGIN_MS 100 /* a busy thread comes late to its timers */

/* Lives in the query's region. */
struct held {
	struct hold hold;
	struct thread *thread;
	struct module_qstate *qstate;
	struct ub_event *timer; /* NULL once it may leave */
	struct hidden *hidden;
};

static void event_drop(struct ub_event **event)
{
	if (!*event)
		return;
	ub_event_del(*event);
	ub_event_free(*event);
	*event = NULL;
}

static void statuses_readable(UNUSED int fd, UNUSED short what, void *ctx)
{
	trigger_sender_receive(((struct thread *)ctx)->sender);
}

/* If this fails, the holds last until hold-ms. */
static void watch_statuses(struct thread *thread, struct ub_event_base *base)
{
	for (size_t i = 0; i < TRIGGER_SOCKETS; i++) {
		int fd = thread->sockets.at[i].fd;

		if (fd < 0 || thread->readers[i])
			continue;
		thread->readers[i] = ub_event_new(base, fd, UB_EV_READ | UB_EV_PERSIST,
		                                  statuses_readable, thread);
		if (thread->readers[i] && ub_event_add(thread->readers[i], NULL) != 0)
			event_drop(&thread->readers[i]);
	}
}

static void held_unwatch(struct held *held)
{
	event_drop(&held->timer);
	if (held->hidden)
		hidden_remove(held->thread->borrower.names, held->hidden);
	if (--held->thread->held == 0)
		for (size_t i = 0; i < TRIGGER_SOCKETS; i++)
			event_drop(&held->thread->readers[i]);
}

/* We may be inside another query's callback, so the timer does the rest. */
static void held_ready(struct hold *hold)
{
	ub_event_add(CONTAINER_OF(hold, struct held, hold)->timer, &(struct timeval){0});
}

static void held_leave(UNUSED int fd, UNUSED short what, void *ctx)
{
	struct held *held = ctx;
	struct module_qstate *qstate = held->qstate;

	trigger_sender_end_hold(held->thread->sender, &held->hold);
	held_unwatch(held);
	ub_comm_base_now(qstate->env->worker_base);
	mesh_run(qstate->env->mesh, qstate->mesh_info, module_event_pass, NULL);
}

/* Holding must not delay other queries, nor crowd them out. */
static bool may_hold(const struct module_qstate *qstate)
{
	const struct mesh_area *mesh = qstate->env->mesh;

	return !qstate->mesh_info->super_set.count &&
	       mesh->num_reply_states <= mesh->max_reply_states / 2;
}

/* Unbound drops an answer that is later than discard-timeout, so the hold must end before. */
static uint32_t time_allowed(UNUSED const struct module_qstate *qstate, uint32_t ms)
{
#ifdef HAVE_DISCARD_TIMEOUT
	const struct timeval *now = qstate->env->now_tv;
	int64_t timeout = qstate->env->cfg->discard_timeout;

	for (const struct mesh_reply *client = qstate->mesh_info->reply_list; client && timeout;
	     client = client->next) {
		int64_t waited = (now->tv_sec - client->start_time.tv_sec) * 1000 +
		                 (now->tv_usec - client->start_time.tv_usec) / 1000;

		/* A client that is past it gets no answer in any case. */
		if (waited <= timeout)
			ms = (uint32_t)MIN(ms, MAX(timeout - waited - DISCARD_MARGIN_MS, 0));
	}
#endif
	return ms;
}

static struct held *held_new(struct thread *thread, struct module_qstate *qstate, uint32_t ms)
{
	struct timeval limit = {ms / 1000, ms % 1000 * MSEC};
	struct held *held = regional_alloc(qstate->region, sizeof(*held));

	if (!held)
		return NULL;
	*held = (struct held){{held_ready}, thread, qstate};
	held->timer = ub_event_new(comm_base_internal(qstate->env->worker_base), -1, UB_EV_TIMEOUT,
	                           held_leave, held);
	if (held->timer && ub_event_add(held->timer, &limit) == 0)
		return held;
	event_drop(&held->timer);
	return NULL;
}

struct held *held_start(struct thread *thread, struct module_qstate *qstate,
                        const struct lookup *answer, uint32_t ms, bool hide)
{
	ms = may_hold(qstate) ? time_allowed(qstate, ms) : 0;
	if (!ms)
		return NULL;
	struct held *held = held_new(thread, qstate, ms);

	if (!held)
		return NULL;
	/* Before the trigger, whose sending gives other threads time to answer from the cache. */
	if (hide)
		held->hidden = hidden_add(thread->borrower.names, qstate);
	if (!trigger_sender_hold(thread->sender, answer, &held->hold, coarse_now())) {
		if (held->hidden)
			hidden_remove(thread->borrower.names, held->hidden);
		event_drop(&held->timer);
		return NULL;
	}
	thread->held++;
	watch_statuses(thread, comm_base_internal(qstate->env->worker_base));
	return held;
}

bool held_waits(const struct held *held)
{
	return held->timer != NULL;
}

void held_cancel(struct held *held)
{
	trigger_sender_cancel_hold(held->thread->sender, &held->hold);
	held_unwatch(held);
}
