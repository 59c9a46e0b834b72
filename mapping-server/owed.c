#include "mapping-server/owed.h"

#include <stdlib.h>

#include "base/mem.h"

void owed_init(struct owed *owed)
{
	owed->prefixes = (struct tree){0};
	list_init(&owed->queue);
}

void *owed_add(struct owed *owed, const struct prefix *eid, size_t max, size_t size)
{
	struct owed_prefix *prefix = tree_find(&owed->prefixes, eid);

	if (prefix || owed->prefixes.count >= max)
		return prefix;
	prefix = must_alloc(size);
	tree_insert(&owed->prefixes, &prefix->node, eid);
	list_append(&owed->queue, &prefix->link);
	return prefix;
}

void owed_remove(struct owed *owed, struct owed_prefix *prefix)
{
	if (!prefix)
		return;
	list_remove(&prefix->link);
	tree_remove(&owed->prefixes, &prefix->node);
	free(prefix);
}

void owed_clear(struct owed *owed)
{
	tree_free_nodes(&owed->prefixes, NULL);
	owed_init(owed);
}
