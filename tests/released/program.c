/* Uses all of libpremap, and prints what it sees: program SERVER PORT SOURCE MOCK */
#include <stdio.h>
#include <stdlib.h>

#include <premap.h>

#define VALUE(name) printf("%s is %d\n", #name, name)

static void print_values(void)
{
	VALUE(PREMAP_OK);
	VALUE(PREMAP_END);
	VALUE(PREMAP_INVALID);
	VALUE(PREMAP_FAILED);
	VALUE(PREMAP_NO_ANSWER);
	VALUE(PREMAP_REFUSED);
	VALUE(PREMAP_NO_ACTION);
	VALUE(PREMAP_FORWARD_NATIVELY);
	VALUE(PREMAP_SEND_MAP_REQUEST);
	VALUE(PREMAP_DROP);
	VALUE(PREMAP_DROP_POLICY);
	VALUE(PREMAP_DROP_AUTH);
}

/* It reads every member, so one that has moved prints something else. */
static void print_record(const char *what, const struct premap_record *record)
{
	printf("%s: %s instance %u ttl %u action %d", what, record->eid, record->instance,
	       record->ttl_minutes, record->action);
	for (size_t i = 0; i < record->locator_count; i++) {
		const struct premap_locator *locator = record->locators[i];

		printf(" %s,%u,%u,%u", locator->address, locator->priority, locator->weight,
		       locator->reachable);
	}
	printf("\n");
}

static void print_outcome(struct premap *handle, const char *what, enum premap_status status)
{
	const struct premap_record *record;

	while (status == PREMAP_OK && (status = premap_next(handle, &record)) == PREMAP_OK)
		print_record(what, record);
	printf("%s: status %d%s\n", what, status,
	       status < 0 && *premap_error(handle) ? ", with a reason" : "");
}

int main(int argc, char **argv)
{
	if (argc != 5)
		return 2;
	struct premap *handle = premap_new();
	const char *filters[] = {"AS64504", "nice.example"};

	print_values();
	printf("version: %s\n", *premap_version() ? "some" : "none");
	printf("timeout: status %d\n", premap_set_timeout(handle, 20000));
	printf("resolver: status %d\n",
	       premap_set_resolver(handle, argv[1], (uint16_t)strtoul(argv[2], NULL, 10)));
	print_outcome(handle, "address", premap_lookup(handle, "[7]10.3.0.1"));
	print_outcome(handle, "bad subject", premap_lookup(handle, "10.0.0.256"));
	print_outcome(handle, "stranger", premap_bulk(handle, NULL, 0));
	printf("source: status %d\n", premap_set_source(handle, argv[3]));
	print_outcome(handle, "name", premap_lookup(handle, "www.nice.example"));
	print_outcome(handle, "bulk", premap_bulk(handle, filters, 2));

	premap_set_resolver(handle, argv[4], 0);
	for (int action = PREMAP_NO_ACTION; action <= PREMAP_DROP_AUTH; action++) {
		char subject[32];

		snprintf(subject, sizeof(subject), "10.9.%d.1", action);
		print_outcome(handle, subject, premap_lookup(handle, subject));
	}
	print_outcome(handle, "closed port", premap_bulk(handle, NULL, 0));
	premap_set_source(handle, "::1");
	print_outcome(handle, "other family", premap_lookup(handle, "10.3.0.1"));
	premap_free(handle);
	premap_free(NULL);
	return 0;
}
