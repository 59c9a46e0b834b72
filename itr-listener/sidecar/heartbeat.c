#include "itr-listener/sidecar/heartbeat.h"

#include "router/control/direct.h"

/*
 * A router that asks elsewhere shows a restart only by a gap in its replies, and Open Overlay
 * Router can be back within 0.1 s. So it is probed more often than RFC 9301, 5.3, allows.
 */
#define PROBE_OFTEN (50 * MSEC)
#define PROBE_SERVED (500 * MSEC)
#define GAP (500 * MSEC)
#define BEHIND_IS_LOST 3

static bool is_served(const struct heartbeat *beat)
{
	return beat->env->conf->serve.count > 0;
}

bool heartbeat_is_silent(const struct heartbeat *beat)
{
	return env_now(beat->env) - beat->heard_at > HEARTBEAT_SILENT;
}

static bool on_answered(void *ctx, const struct map_reply *reply, const struct addr *from)
{
	struct heartbeat *beat = ctx;

	if (!reply || !reply->probe)
		return false;
	struct heartbeat_reply told = {reply->records, from, !beat->answers,
	                               heartbeat_is_silent(beat)};

	if (!is_served(beat) && env_now(beat->env) - beat->heard_at > GAP) {
		beat->gap = true;
		beat->probe.tries = 0;
	}
	beat->probe.tries -= beat->probe.tries > 0;
	beat->heard_at = env_now(beat->env);
	beat->heard = beat->answers = true;
	beat->replied(beat->ctx, &told);
	return true;
}

/* A late reply makes up for its probe, and a lost one never does. */
static void count_lost_probes(struct heartbeat *beat)
{
	beat->behind = beat->heard && beat->probe.tries ? beat->behind + 1 : 0;
	beat->heard = false;
	if (beat->behind < BEHIND_IS_LOST)
		return;
	beat->behind = beat->probe.tries = 0;
	beat->gap |= !is_served(beat);
}

/* Open Overlay Router answers only for exactly a prefix of its own, so each of ours has a turn. */
static void on_due(void *ctx)
{
	struct heartbeat *beat = ctx;
	const struct tree *eids = &beat->env->conf->site.mappings;

	count_lost_probes(beat);
	if (!beat->asked.started || !beat->answers || !tree_find(eids, &beat->asked.at))
		while (!tree_next(eids, NULL, &beat->asked))
			beat->asked.started = false;
	direct_send(beat->env->router, &beat->to,
	            &(struct map_request){.probe = true, .nonce = exchange_nonce(&beat->probe)},
	            &beat->asked.at);
	beat->probe.tries = beat->answers ? beat->probe.tries + 1 : 0;
	exchange_wait(&beat->probe, beat->answers && !is_served(beat) ? PROBE_OFTEN : PROBE_SERVED);
}

void heartbeat_start(struct heartbeat *beat, struct exchanges *exchanges)
{
	static const struct exchange_kind kind = {on_due, on_answered};

	beat->heard_at = env_now(beat->env);
	exchange_open(exchanges, &beat->probe, &kind, beat);
	exchange_wait(&beat->probe, 0);
}

void heartbeat_stop(struct heartbeat *beat)
{
	exchange_close(&beat->probe);
}
