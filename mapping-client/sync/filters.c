/* Which filters a peering has. */
#include <stdlib.h>

#include "base/mem.h"
#include "mapping-client/sync/private.h"

void filter_list_add(struct filter_list *list, const struct filter *filter)
{
	for (size_t i = 0; i < list->count; i++)
		if (filter_equal(&list->at[i], filter))
			return;
	list->at = must_resize(list->at, list->count + 1, sizeof(*filter));
	list->at[list->count++] = *filter;
}

void filter_list_clear(struct filter_list *list)
{
	free(list->at);
	*list = (struct filter_list){0};
}

bool filter_list_covers(const struct filter_list *list, const struct filter *filter)
{
	for (size_t i = 0; i < list->count; i++)
		if (filter_covers(&list->at[i], filter))
			return true;
	return false;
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

size_t peering_filter_count(const struct peering *peering, enum sync_kind kind)
{
	size_t count = 0;

	EACH_FILTER (item, peering)
		count += item->kind == kind;
	return count;
}

size_t peering_installed_count(const struct peering *peering)
{
	size_t count = 0;

	EACH_FILTER (item, peering)
		count += item->installed_until != 0;
	return count;
}

bool sync_speaks_for(const struct sync *sync, unsigned peering, const struct prefix *eid)
{
	EACH_FILTER (item, &sync->peerings[peering]) {
		struct prefix scope = item->filter.prefix;

		if (!item->installed_until || item->fetch.progress != FILTER_IDLE ||
		    item->filter.kind != FILTER_PREFIX)
			continue;
		if (!item->filter.has_iid)
			scope.iid = eid->iid;
		if (filter_covers_prefix(&item->filter, eid) || prefix_covers(eid, &scope))
			return true;
	}
	return false;
}
