#include "cli/tap/assembly.h"

#include <stdlib.h>

#include "base/mem.h"

_Static_assert(sizeof(struct assembly_key) == 2 * sizeof(struct addr) + 6, "a key has padding");

void assemblies_init(struct assemblies *table, uint64_t *abandoned)
{
	*table = (struct assemblies){0};
	table->abandoned = abandoned;
	list_init(&table->by_use);
}

void assemblies_clear(struct assemblies *table)
{
	LIST_EACH (struct assembly, assembly, &table->by_use, link)
		assembly_free(table, assembly);
}

static void make_room(struct assemblies *table, usec now)
{
	LIST_EACH (struct assembly, oldest, &table->by_use, link) {
		if (table->map.count < ASSEMBLIES_MAX && now - oldest->used < ASSEMBLY_IDLE &&
		    table->bytes + ASSEMBLY_SIZE_MAX <= ASSEMBLIES_BYTES_MAX)
			return;
		assembly_free(table, oldest);
	}
}

struct assembly *assembly_get(struct assemblies *table, const struct assembly_key *key, usec now)
{
	uint64_t hash = hash_bytes(map_seed(), key, sizeof(*key));

	make_room(table, now);
	struct map_node *node = map_first(&table->map, hash);

	while (node &&
	       memcmp(&CONTAINER_OF(node, struct assembly, node)->key, key, sizeof(*key)) != 0)
		node = map_next(node);
	struct assembly *assembly =
	        node ? CONTAINER_OF(node, struct assembly, node) : NEW(struct assembly);

	if (!node)
		map_insert(&table->map, &assembly->node, hash);
	assembly->key = *key;
	assembly->used = now;
	list_append(&table->by_use, &assembly->link);
	return assembly;
}

/* Ranges of bytes that overlap or adjoin the new one are merged with it. */
static bool add_run(struct assembly *assembly, struct run run)
{
	struct run *runs = assembly->runs;
	size_t first = 0, past;

	while (first < assembly->run_count && runs[first].end < run.start)
		first++;
	for (past = first; past < assembly->run_count && runs[past].start <= run.end; past++)
		run = (struct run){MIN(run.start, runs[past].start), MAX(run.end, runs[past].end)};
	if (past == first && assembly->run_count == ASSEMBLY_RUNS_MAX)
		return false;
	memmove(runs + first + 1, runs + past, (assembly->run_count - past) * sizeof(*runs));
	runs[first] = run;
	assembly->run_count = assembly->run_count + 1 - (past - first);
	return true;
}

bool assembly_add(struct assemblies *table, struct assembly *assembly, size_t offset,
                  struct reader part)
{
	size_t len = reader_left(&part), end = offset + len;

	if (!len)
		return true;
	if (end > ASSEMBLY_SIZE_MAX ||
	    !add_run(assembly, (struct run){(uint32_t)offset, (uint32_t)end}))
		return false;
	if (end > assembly->size) {
		assembly->data = must_resize(assembly->data, end, 1);
		table->bytes += end - assembly->size;
		assembly->size = end;
	}
	get_bytes(&part, assembly->data + offset, len);
	return true;
}

struct reader assembly_front(const struct assembly *assembly)
{
	bool has_front = assembly->run_count && assembly->runs[0].start == 0;

	return reader_of(assembly->data, has_front ? assembly->runs[0].end : 0);
}

void assembly_consume(struct assemblies *table, struct assembly *assembly, size_t len)
{
	struct run *runs = assembly->runs;

	if (!len)
		return;
	if (runs[0].end == len)
		memmove(runs, runs + 1, --assembly->run_count * sizeof(*runs));
	if (!assembly->run_count) {
		assembly_reset(table, assembly);
		return;
	}
	memmove(assembly->data, assembly->data + len, runs[assembly->run_count - 1].end - len);
	for (size_t i = 0; i < assembly->run_count; i++) {
		runs[i].start -= MIN(runs[i].start, (uint32_t)len);
		runs[i].end -= (uint32_t)len;
	}
}

void assembly_reset(struct assemblies *table, struct assembly *assembly)
{
	*table->abandoned += assembly->run_count > 0;
	table->bytes -= assembly->size;
	free(assembly->data);
	assembly->data = NULL;
	assembly->size = assembly->run_count = 0;
}

void assembly_free(struct assemblies *table, struct assembly *assembly)
{
	assembly_reset(table, assembly);
	map_remove(&table->map, &assembly->node);
	list_remove(&assembly->link);
	free(assembly);
}
