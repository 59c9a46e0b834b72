/* Drives all of libpremap for test_library.py: library_probe RESOLVER SOURCE [FILTER]... */
#include <assert.h>
#include <stdio.h>

#include <premap.h>

static void refuses_bad_arguments(struct premap *handle)
{
	const char *filters[] = {"10.0.0.1/8", NULL};

	assert(premap_set_resolver(handle, NULL, 0) == PREMAP_INVALID);
	assert(premap_set_source(handle, "here") == PREMAP_INVALID);
	assert(premap_set_timeout(handle, 0) == PREMAP_INVALID);
	assert(premap_lookup(handle, NULL) == PREMAP_INVALID);
	assert(premap_lookup(handle, "10.0.0.256") == PREMAP_INVALID);
	assert(premap_bulk(handle, filters, 1) == PREMAP_INVALID);
	assert(premap_bulk(handle, filters + 1, 1) == PREMAP_INVALID);
	assert(premap_bulk(handle, filters, 256) == PREMAP_INVALID);
}

int main(int argc, char **argv)
{
	struct premap *handle = premap_new();
	const struct premap_record *record;
	enum premap_status status;

	assert(argc >= 3 && premap_lookup(handle, "10.0.0.1") == PREMAP_INVALID);
	assert(premap_next(handle, &record) == PREMAP_END && !record);
	assert(premap_set_source(handle, argv[2]) == PREMAP_OK);
	assert(premap_set_resolver(handle, argv[1], 0) == PREMAP_OK);
	assert(premap_set_timeout(handle, 20000) == PREMAP_OK);
	refuses_bad_arguments(handle);

	/* A retrieval that is abandoned leaves the handle fit for the next. */
	assert(premap_bulk(handle, NULL, 0) == PREMAP_OK);
	premap_next(handle, &record);
	assert(premap_bulk(handle, (const char *const *)argv + 3, (size_t)argc - 3) == PREMAP_OK);
	while ((status = premap_next(handle, &record)) == PREMAP_OK)
		printf("%s %u %u %s,%u,%u\n", record->eid, record->instance, record->ttl_minutes,
		       record->locators[0]->address, record->locators[0]->priority,
		       record->locators[0]->weight);
	printf("%d %s\n", status, status == PREMAP_END ? "end" : premap_error(handle));
	premap_free(handle);
	return 0;
}
