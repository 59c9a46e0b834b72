#include "router/kernel/sets.h"

#include <stdlib.h>

#include "base/mem.h"

void set_add_senders(struct kernel_set *set, const struct locset *mapping)
{
	for (size_t i = 0; mapping && i < mapping->count; i++) {
		struct kernel_addr addr = kernel_addr_of(&mapping->at[i].addr);
		size_t at = 0;

		while (at < set->count && memcmp(&set->at[at].addr, &addr, sizeof(addr)) != 0)
			at++;
		if (at == KERNEL_LOCATORS_MAX)
			continue;
		set->count += at == set->count;
		set->at[at].addr = addr;
		set->at[at].is_sender = true;
	}
}

struct shared_set *sets_get(struct sets *sets, const struct kernel_set *value)
{
	uint64_t hash = hash_bytes(map_seed(), value->at, value->count * sizeof(*value->at));

	MAP_EACH (struct shared_set, set, &sets->by_value, hash, node) {
		if (memcmp(&set->value, value, sizeof(*value)) == 0) {
			set->refs++;
			return set;
		}
	}
	/* An ID is not used again, so a packet under way finds its own set or none. */
	uint32_t id = ++sets->last_id;

	if (!sets->io->put(sets->io, TABLE_SETS, &id, value))
		return NULL;
	for (size_t i = 0; i < value->count; i++)
		if (value->at[i].takes_gpe)
			sets->io->put(sets->io, TABLE_PEERS, &value->at[i].addr, &id);
	struct shared_set *set = NEW(struct shared_set);

	*set = (struct shared_set){.id = id, .refs = 1, .value = *value};
	map_insert(&sets->by_value, &set->node, hash);
	return set;
}

void sets_drop(struct sets *sets, struct shared_set *set, bool keep)
{
	if (--set->refs)
		return;
	if (!keep)
		sets->io->remove(sets->io, TABLE_SETS, &set->id);
	map_remove(&sets->by_value, &set->node);
	free(set);
}
