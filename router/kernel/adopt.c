#include "router/kernel/adopt.h"

#include <unistd.h>

static void copy_entry(struct entries *entries, const int *tables, const struct kernel_prefix *key)
{
	struct kernel_slot slot;
	struct kernel_set set;
	uint32_t index;

	if (!table_get(tables[TABLE_ROUTES], key, &index) ||
	    !table_get(tables[TABLE_SLOTS], &index, &slot) ||
	    !table_get(tables[TABLE_SETS], &slot.set, &set) || set.count > KERNEL_LOCATORS_MAX)
		return;
	struct prefix prefix = {key->iid, addr_make(key->addr.afi, key->addr.words),
	                        (uint8_t)(key->bits - KERNEL_FIXED_BITS)};

	entries_adopt(entries, &prefix, &set, slot.expires);
}

bool adopt_entries(struct entries *entries, uint32_t program_id)
{
	int tables[TABLE_COUNT];
	struct kernel_settings settings;
	struct kernel_prefix key;

	if (!object_tables_of(program_id, tables))
		return false;
	bool readable = table_get(tables[TABLE_SETTINGS], &(uint32_t){0}, &settings) &&
	                settings.version == KERNEL_VERSION_OF_TABLES;

	for (bool more = readable && table_next(tables[TABLE_ROUTES], NULL, &key); more;
	     more = table_next(tables[TABLE_ROUTES], &key, &key))
		copy_entry(entries, tables, &key);
	for (size_t i = 0; i < TABLE_COUNT; i++)
		if (tables[i] >= 0)
			close(tables[i]);
	return readable;
}
