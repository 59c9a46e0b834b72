/* What a peering tells its sink while it runs. */
#include <stdarg.h>

#include "base/log.h"
#include "mapping-client/sync/private.h"

void report_trouble(struct peering *peering, bool refused, const struct addr *peer,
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

void report_unanswered(struct peering *peering, const struct addr *server, bool broken)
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

void report_partial(struct peering *peering, bool partial)
{
	const struct sync *sync = peering->sync;

	if (!partial && peering->retrieval.partial && !is_settling(peering)) {
		peering_event(peering, ON_OUTDATED, "the peer now knows all its sites");
		peering_wake(peering);
	} else if (partial && !peering->retrieval.partial) {
		peering->retrieval.partial = true;
		if (sync->sink.partial)
			sync->sink.partial(sync->ctx, peering->index);
	}
}

void report_records(struct peering *peering, enum sync_kind kind, struct records records)
{
	const struct sync *sync = peering->sync;
	struct retrieval *retrieval = &peering->retrieval;
	struct record record;

	while (records_next(&records, &record)) {
		if (kind == SYNC_BULK && !record_is_withdrawal(&record) &&
		    (!retrieval->least_ttl || record.ttl < retrieval->least_ttl))
			retrieval->least_ttl = record.ttl;
		if (sync->sink.record)
			sync->sink.record(sync->ctx, peering->index, kind, &record);
	}
}
