/* Lists of filters, and questions about those of a peering. */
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
