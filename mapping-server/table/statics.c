#include "mapping-server/table/statics.h"

#include <stdlib.h>

struct tags_copy {
	struct map_node node; /* by the address of the original, during a load */
	const struct mapfile_tags *original;
	struct mapfile_tags tags;
	struct name names[];
};

static const struct mapfile_tags *copy_tags(struct statics *statics, struct map *copies,
                                            const struct mapfile_tags *tags)
{
	uint64_t hash = hash_u64(map_seed(), (uintptr_t)tags);

	MAP_EACH (struct tags_copy, copy, copies, hash, node) {
		if (copy->original == tags)
			return &copy->tags;
	}
	struct tags_copy *copy = must_alloc(sizeof(*copy) + tags->name_count * sizeof(struct name));

	copy->original = tags;
	copy->tags = (struct mapfile_tags){tags->as, tags->name_count, copy->names};
	for (size_t i = 0; i < tags->name_count; i++)
		copy->names[i] = tags->names[i];
	map_insert(copies, &copy->node, hash);
	statics->tags = must_grow(statics->tags, statics->tag_count, sizeof(struct tags_copy *));
	statics->tags[statics->tag_count++] = copy;
	return &copy->tags;
}

static bool is_stale(void *ctx, UNUSED const struct prefix *eid, const struct claim *claim)
{
	return claim->lease == ctx;
}

void statics_load(struct statics *statics, struct table *table, const struct mapfile *file)
{
	struct statics old = *statics;
	struct claim_terms terms = {.lease = lease_new(), .proxy_reply = true};
	struct map copies = {0};
	struct record record;
	size_t count = file ? file->count : 0;

	*statics = (struct statics){{OWNER_STATIC, .claims = old.owner.claims}, terms.lease};
	for (size_t i = 0; i < count; i++) {
		const struct mapfile_line *line = &file->lines[i];

		mapfile_record(line, &record);
		terms.tags = line->tags ? copy_tags(statics, &copies, line->tags) : NULL;
		table_claim(table, &statics->owner, &record, &terms);
	}
	for (size_t i = 0; i < statics->tag_count; i++)
		map_remove(&copies, &statics->tags[i]->node);
	if (statics->owner.claims > count)
		table_prune(table, is_stale, old.lease);
	statics_clear(&old, table);
}

void statics_clear(struct statics *statics, struct table *table)
{
	lease_end(&table->expiry, statics->lease, 0);
	for (size_t i = 0; i < statics->tag_count; i++)
		free(statics->tags[i]);
	free(statics->tags);
	*statics = (struct statics){0};
}
