/* A peering's life, and the step that drives its state machines. */
#include <stdarg.h>
#include <stdlib.h>

#include "base/log.h"
#include "mapping-client/sync/private.h"

#define BACKOFF_FIRST (250 * MSEC)
#define BACKOFF_MAX (30 * SECOND)

void peering_wake(struct peering *peering)
{
	timer_hasten(&peering->wake, 0);
}

bool peering_due(struct peering *peering, usec when)
{
	usec left = when - peering_now(peering);

	if (left > 0)
		timer_hasten(&peering->wake, left);
	return left <= 0;
}

usec peering_backoff(const struct peering *peering, unsigned failures)
{
	return net_jitter(peering->sync->net, backoff(BACKOFF_FIRST, BACKOFF_MAX, failures));
}

void peering_trouble(struct peering *peering, bool refused, const struct addr *peer,
                     const char *format, ...)
{
	struct sync *sync = peering->sync;
	struct error line;
	size_t len = (size_t)snprintf(line.text, sizeof(line.text), "%s: ", ADDR_TEXT(peer));
	va_list args;

	va_start(args, format);
	vsnprintf(line.text + len, sizeof(line.text) - len, format, args);
	va_end(args);
	sync->counters->feed_refusals += refused;
	log_limited(LEVEL_WARNING, "%s", line.text);
	if (sync->sink.trouble)
		sync->sink.trouble(sync->ctx, refused, line.text);
}

static void step(void *ctx)
{
	struct peering *peering = ctx;

	connection_step(peering);

	/* Bulk retrieval does not wait for an Ack that most servers never send. */
	bool settled = subscription_step(peering) || subscription_only_joins(peering);

	if (settled || (peering->state.subscription >= SUBSCRIPTION_SILENT &&
	                peering->redirect.resolver.afi && peering_filter_count(peering, SYNC_BULK)))
		retrieval_step(peering, settled);
}

void peering_unanswered(struct peering *peering, const struct addr *server, bool broken)
{
	const struct sync *sync = peering->sync;
	struct endpoint peer = {*server, (uint16_t)sync->conf.port};

	if (sync->sink.unanswered)
		sync->sink.unanswered(sync->ctx, &peer);
	if (!broken || !peering->subscription.lease)
		return;
	peering_event(peering, ON_OUTDATED, "changes may have gone unheard");
	if (sync->sink.broken)
		sync->sink.broken(sync->ctx, peering->index, &peer);
}

void peering_restart(struct peering *peering, usec delay, const char *why)
{
	connection_close(peering, why);
	subscription_restart(peering, delay);
	if (peering->filter_count)
		peering_event(peering, ON_OUTDATED, why);
	peering_wake(peering);
}

void peering_init(struct peering *peering, struct sync *sync, unsigned index)
{
	*peering = (struct peering){.sync = sync, .index = index};
	timer_init(&peering->wake, sync->net->clock, step, peering);
	connection_init(peering);
}

void peering_reset(struct peering *peering)
{
	usec lease = peering->subscription.lease;

	connection_close(peering, "no longer needed");
	timer_stop(&peering->wake);
	filter_list_clear(&peering->subscription.removed);
	free(peering->filters);
	peering_init(peering, peering->sync, peering->index);
	peering->subscription.lease = lease;
}

void peering_end(struct peering *peering)
{
	const struct sync *sync = peering->sync;
	bool used = peering->filter_count > 0;

	subscription_set_lease(peering, 0);
	peering_reset(peering);
	if (used && sync->sink.begin)
		sync->sink.begin(sync->ctx, peering->index);
	if (used && sync->sink.end)
		sync->sink.end(sync->ctx, peering->index);
}
