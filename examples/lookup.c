/*
 * Prints the mappings of an address or a name.
 *
 *	cc lookup.c $(pkg-config --cflags --libs premap) -o lookup
 *	./lookup 192.0.2.1 10.2.0.5
 */
#include <stdio.h>

#include <premap.h>

static void print_record(const struct premap_record *record)
{
	printf("%s", record->eid);
	for (size_t i = 0; i < record->locator_count; i++)
		printf(" %s", record->locators[i]->address);
	puts(record->locator_count ? "" : " has no locators");
}

static enum premap_status look_up(struct premap *handle, const char *resolver, const char *subject)
{
	const struct premap_record *record;
	enum premap_status status = premap_set_resolver(handle, resolver, 0);

	if (status == PREMAP_OK)
		status = premap_lookup(handle, subject);
	while (status == PREMAP_OK && (status = premap_next(handle, &record)) == PREMAP_OK)
		print_record(record);
	return status;
}

int main(int argc, char **argv)
{
	if (argc != 3) {
		fputs("Usage: lookup RESOLVER ADDRESS|NAME\n", stderr);
		return 2;
	}

	struct premap *handle = premap_new();
	int failed = !handle || look_up(handle, argv[1], argv[2]) != PREMAP_END;

	if (failed)
		fprintf(stderr, "lookup: %s\n", handle ? premap_error(handle) : "out of memory");
	premap_free(handle);
	return failed;
}
