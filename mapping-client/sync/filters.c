/* Which filters a part has. */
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

static const struct sync_filter *find(const struct sync_part *part, const struct sync_filter *like)
{
	PART_FILTERS (item, part)
		if (item->kind == like->kind && filter_equal(&item->filter, &like->filter))
			return item;
	return NULL;
}

static void take(struct sync_part *part, const struct sync_part *old, enum sync_kind kind,
                 const struct filter *filter)
{
	struct sync_filter fresh = {.filter = *filter, .kind = kind};
	const struct sync_filter *known = find(old, &fresh);

	if (kind == SYNC_SUBSCRIBED)
		fresh.install.progress = FILTER_WANTED;
	*APPEND(part->filters, part->filter_count) = known ? *known : fresh;
	part->stale |= !known;
}

/* A filter whose Ack has not come may be installed all the same. */
static void drop(struct sync_part *part, const struct sync_filter *item)
{
	part->stale = true;
	if (!item->installed_until && item->install.progress != FILTER_ASKED)
		return;
	subscription_cancel(part);
	filter_list_add(&part->subscription.removed, &item->filter);
}

void part_take_filters(struct sync_part *part)
{
	const struct sync *sync = part->sync;
	struct sync_part old = {.filters = part->filters, .filter_count = part->filter_count};

	part->filters = NULL;
	part->filter_count = 0;
	for (unsigned kind = 0; kind < ARRAY_LEN(sync->lists); kind++)
		CONF_EACH (const struct filter, filter, sync->lists[kind])
			if (filter_list_covers(&sync->scope, filter) == (part->index == 1))
				take(part, &old, kind, filter);
	PART_FILTERS (item, &old)
		if (!find(part, item))
			drop(part, item);
	free(old.filters);
	part_wake(part);
}

size_t part_filter_count(const struct sync_part *part, enum sync_kind kind)
{
	size_t count = 0;

	PART_FILTERS (item, part)
		count += item->kind == kind;
	return count;
}

size_t part_installed_count(const struct sync_part *part)
{
	size_t count = 0;

	PART_FILTERS (item, part)
		count += item->installed_until != 0;
	return count;
}

bool sync_speaks_for(const struct sync *sync, unsigned part, const struct prefix *eid)
{
	PART_FILTERS (item, &sync->parts[part]) {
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
