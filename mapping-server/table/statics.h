/* The claims that the mapping file makes in the table. */
#pragma once

#include "mapping-server/table/table.h"

/* A zeroed one has no mappings. */
struct statics {
	struct owner owner;
	struct lease *lease; /* marks the claims of the last load */
	struct tags_copy **tags;
	size_t tag_count;
};

/* Changes only what differs, and keeps nothing of the file, which may be NULL. */
void statics_load(struct statics *statics, struct table *table, const struct mapfile *file);
/* The table has been cleared before. */
void statics_clear(struct statics *statics, struct table *table);
