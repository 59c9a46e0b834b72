#include <stdio.h>

#include "cli/cli.h"

static void print_row(void *ctx, json_t *row)
{
	const bool *json = ctx;

	if (json_object_get(row, "watching")) {
		/* From here on no event is missed, which a script can wait for. */
		fputs("premap: watching\n", stderr);
		json_decref(row);
	} else {
		print_event(row, *json);
	}
}

int watch_main(const struct verb *verb, int argc, char **argv)
{
	const char *path = NULL;
	bool json = false;
	const struct flag flags[] = {FLAG_SOCKET(&path), FLAG_JSON(&json), {0}};

	flags_parse(verb, argc, argv, flags, 0, 0);
	return daemon_ask(path ? path : daemon_usual_socket(), "watch", print_row, &json);
}
