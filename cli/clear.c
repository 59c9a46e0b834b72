#include "cli/cli.h"

static void ignore(void *ctx UNUSED, json_t *row)
{
	json_decref(row);
}

int clear_main(const struct verb *verb, int argc, char **argv)
{
	const char *path = ITR_SOCKET;
	const struct flag flags[] = {FLAG_SOCKET(&path), {0}};

	flags_parse(verb, argc, argv, flags, 0, 0);
	return daemon_ask(path, "clear", ignore, NULL);
}
