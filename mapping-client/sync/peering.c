/* A peering's life: how it starts and ends, and which of the sync's filters it has. */
#include <stdlib.h>

#include "base/mem.h"
#include "mapping-client/sync/private.h"

void peering_init(struct peering *peering, struct sync *sync, unsigned index,
                  void (*step)(void *peering))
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
	*peering = (struct peering){peering->sync, peering->index, peering->wake};
	connection_init(peering);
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

static const struct sync_filter *find(const struct peering *peering, const struct sync_filter *like)
{
	EACH_FILTER (item, peering)
		if (item->kind == like->kind && filter_equal(&item->filter, &like->filter))
			return item;
	return NULL;
}

static void take(struct peering *peering, const struct peering *old, enum sync_kind kind,
                 const struct filter *filter)
{
	struct sync_filter fresh = {.filter = *filter, .kind = kind};
	const struct sync_filter *known = find(old, &fresh);

	if (kind == SYNC_SUBSCRIBED)
		fresh.install.progress = FILTER_WANTED;
	*APPEND(peering->filters, peering->filter_count) = known ? *known : fresh;
	if (!known)
		peering_event(peering, ON_OUTDATED, "a filter was added");
}

void peering_take_filters(struct peering *peering)
{
	const struct sync *sync = peering->sync;
	struct peering old = {.filters = peering->filters, .filter_count = peering->filter_count};

	peering->filters = NULL;
	peering->filter_count = 0;
	for (unsigned kind = 0; kind < ARRAY_LEN(sync->lists); kind++)
		CONF_EACH (const struct filter, filter, sync->lists[kind])
			if (filter_list_covers(&sync->scope, filter) == (peering->index == 1))
				take(peering, &old, kind, filter);
	EACH_FILTER (item, &old)
		if (!find(peering, item)) {
			peering_event(peering, ON_OUTDATED, "a filter was removed");
			subscription_remove(peering, item);
		}
	free(old.filters);
	peering_wake(peering);
}
