#include <stdlib.h>
#include <unistd.h>

#include "cli/peer.h"
#include "lisp/mapfile.h"
#include "lisp/peer_conf.h"

#define PROGRESS_EVERY (100 * MSEC)

struct output {
	bool json, progress, ticking;
	usec started, shown;
	struct tree printed; /* a mapping file may name a prefix only once */
	struct pool nodes;
};

static void show_progress(struct output *output, bool last)
{
	usec now = clock_now(&(struct clock){0});

	if (!last && now - output->shown < PROGRESS_EVERY)
		return;
	output->shown = now;
	fprintf(stderr, "\r%zu mapping%s in %.1f s%s", output->printed.count,
	        output->printed.count == 1 ? "" : "s", (double)(now - output->started) / SECOND,
	        last ? "\n" : "");
}

static void print_record(struct output *output, const struct record *record)
{
	if (record_is_withdrawal(record) || tree_find(&output->printed, &record->eid))
		return;
	if (output->json) {
		putchar(output->printed.count ? ',' : '[');
		print_json(record_json(record));
	} else {
		mapfile_print(record, stdout);
	}
	tree_insert(&output->printed, pool_take(&output->nodes, sizeof(struct tree_node)),
	            &record->eid);
	if (output->ticking)
		show_progress(output, false);
}

static void finish(struct output *output, enum query_status status)
{
	struct tree_walk walk;

	/* An array that broke off stays open, so that no parser takes it for the whole. */
	if (output->json && (status == QUERY_END || status == QUERY_REFUSED))
		puts(output->printed.count ? "]" : "[]");
	fflush(stdout);
	if (output->progress && (status == QUERY_END || output->printed.count))
		show_progress(output, true);
	TREE_EACH (struct tree_node, node, &output->printed, NULL, walk) {
		tree_remove(&output->printed, node);
		pool_give(&output->nodes, node);
	}
	pool_release(&output->nodes);
}

static int retrieve(struct query_bulk *bulk, struct output *output)
{
	enum query_status status;
	struct record record;
	struct error error;

	output->progress = isatty(STDERR_FILENO);
	/* On one terminal with the mappings, a running count would be torn apart by them. */
	output->ticking = output->progress && !isatty(STDOUT_FILENO);
	output->started = clock_now(&(struct clock){0});
	while ((status = query_bulk_next(bulk, &record, &error)) == QUERY_OK && !ferror(stdout))
		print_record(output, &record);
	finish(output, status);
	query_bulk_free(bulk);
	return peer_outcome(status, &error);
}

int bulk_main(const struct verb *verb, int argc, char **argv)
{
	struct peer peer = {.timeout = 10 * SECOND};
	struct output output = {0};
	struct tcp_auth auth = {0};
	const struct flag flags[] = {
	        FLAGS_PEER(&peer, "the Map-Resolver"),
	        FLAGS_TCP_AUTH(&auth),
	        FLAG_TIMEOUT(&peer.timeout, "the longest silence to bear (10)"),
	        FLAG_JSON(&output.json),
	        {0},
	};
	struct operands operands = flags_parse(verb, argc, argv, flags, 0, FILTERS_MAX);
	struct query_peer resolver = peer_resolve(&peer);
	struct filter *filters = filters_from(verb, operands);
	struct query_bulk *bulk = query_bulk_new(&resolver, &auth, filters, operands.count);

	free(filters);
	return bulk ? retrieve(bulk, &output) : fail(EXIT_RUNTIME, "out of memory");
}
