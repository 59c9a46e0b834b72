/* One part of a sync: what comes over which transport, and when everything has come. */
#include <stdarg.h>
#include <stdlib.h>

#include "base/log.h"
#include "mapping-client/sync/private.h"

#define BACKOFF_FIRST (250 * MSEC)
#define BACKOFF_MAX (30 * SECOND)
/* Stands in for the TTL when the bulk filters match nothing: that of a negative Map-Reply. */
#define EMPTY_TTL 15
#define STRAGGLER_PATIENCE (2 * MINUTE)

void part_wake(struct sync_part *part)
{
	timer_hasten(&part->wake, 0);
}

bool part_due(struct sync_part *part, usec when)
{
	usec left = when - part_now(part);

	if (left > 0)
		timer_hasten(&part->wake, left);
	return left <= 0;
}

usec part_backoff(const struct sync_part *part, unsigned failures)
{
	return net_jitter(part->sync->net, MIN(BACKOFF_FIRST << MIN(failures, 8), BACKOFF_MAX));
}

void part_trouble(struct sync_part *part, bool refused, const struct addr *peer, const char *format,
                  ...)
{
	struct sync *sync = part->sync;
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

void part_deliver(struct sync_part *part, enum sync_kind kind, struct records records)
{
	const struct sync *sync = part->sync;
	struct record record;

	while (records_next(&records, &record)) {
		if (kind == SYNC_BULK && record.ttl &&
		    (!part->least_ttl || record.ttl < part->least_ttl))
			part->least_ttl = record.ttl;
		if (sync->sink.record)
			sync->sink.record(sync->ctx, part->index, kind, &record);
	}
}

static void begin(struct sync_part *part)
{
	const struct sync *sync = part->sync;
	bool standing = part->retrieval.standing == STANDING_UP;

	part->stale = false;
	if (!part->syncing)
		part->syncing_since = part_now(part);
	part->syncing = true;
	part->least_ttl = 0;
	part->refresh_at = 0;
	part->pushes.cycle = CYCLE_NONE;
	PART_FILTERS (item, part) {
		bool by_tcp = item->kind == SYNC_BULK || (standing && item->installed_until);

		if (item->fetch.progress != FILTER_REFUSED)
			item->fetch.progress = by_tcp ? FILTER_WANTED : FILTER_IDLE;
	}
	if (sync->sink.begin)
		sync->sink.begin(sync->ctx, part->index);
}

static void end(struct sync_part *part)
{
	const struct sync *sync = part->sync;
	uint32_t ttl = part->least_ttl ? MIN(part->least_ttl, TTL_DEFAULT) : EMPTY_TTL;

	part->syncing = false;
	if (part_filter_count(part, SYNC_BULK) && retrieval_allowed(part)) {
		part->refresh_at = part_now(part) + ttl * MINUTE / 2;
		part_due(part, part->refresh_at);
	}
	if (sync->sink.end)
		sync->sink.end(sync->ctx, part->index);
}

/*
 * Until end(), a subscribed mapping that vanished during a break lives on with the lease. So
 * `bulk` filters, and filters that the peer postpones, may hold it back only for a while.
 */
static bool stragglers_are_late(struct sync_part *part)
{
	PART_FILTERS (item, part)
		if (item->kind == SYNC_SUBSCRIBED && item->fetch.progress == FILTER_WANTED &&
		    item->fetch.not_before <= part_now(part))
			return false;
	return !part->retrieval.transaction.open &&
	       part_due(part, part->syncing_since + STRAGGLER_PATIENCE);
}

static void synchronize(struct sync_part *part, bool settled)
{
	const struct retrieval *retrieval = &part->retrieval;
	bool subscribed = settled && part_installed_count(part);
	bool standing = retrieval->standing == STANDING_UP;
	bool stand = subscribed && part->subscription.bulk && retrieval_allowed(part);
	bool by_udp = subscribed && !standing && (!stand || retrieval->failing);
	/* A change must not fall between a retrieval and the start of the pushes. */
	bool pushes_flow = !subscribed || standing || by_udp;

	if (part->refresh_at && part_due(part, part->refresh_at))
		part->stale = true;
	if (part->stale && pushes_flow && !retrieval->transaction.open) {
		begin(part);
		if (by_udp)
			push_cycle_ask(part);
	}

	bool fetched = retrieval_step(part, settled ? stand : standing);

	if (!push_cycle_over(part) || !settled || !part->syncing || part->stale)
		return;
	part->sync->counters->retrievals += fetched && part->filter_count;
	if (fetched || (subscribed && stragglers_are_late(part)))
		end(part);
}

static void step(void *ctx)
{
	struct sync_part *part = ctx;

	retrieval_presume(part);
	connection_check(part);

	bool settled = subscription_step(part);

	if (settled || (part->subscription.overdue && part->resolver.afi &&
	                part_filter_count(part, SYNC_BULK)))
		synchronize(part, settled);
}

void part_restart(struct sync_part *part, usec delay)
{
	connection_close(part);
	subscription_cancel(part);
	subscription_renew(part);
	part->subscription.replace = true;
	part->subscription.not_before = MAX(part->subscription.not_before, part_now(part) + delay);
	part->stale |= part->filter_count > 0;
	part_wake(part);
}

void part_init(struct sync_part *part, struct sync *sync, unsigned index)
{
	*part = (struct sync_part){.sync = sync, .index = index};
	timer_init(&part->wake, sync->net->clock, step, part);
	connection_init(part);
}

void part_reset(struct sync_part *part)
{
	connection_close(part);
	timer_stop(&part->wake);
	filter_list_clear(&part->subscription.removed);
	free(part->filters);
	part_init(part, part->sync, part->index);
}

void part_end(struct sync_part *part)
{
	bool used = part->filter_count > 0;

	subscription_set_lease(part, 0);
	part_reset(part);
	if (!used)
		return;
	begin(part);
	end(part);
}
