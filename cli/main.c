#include <stdio.h>

#include "base/log.h"
#include "base/version.h"
#include "cli/cli.h"

static const struct verb verbs[] = {
        {"lookup", "ADDRESS|NAME -m RESOLVER", "Send one Map-Request, and show its answer",
         lookup_main},
        {"register", "FILE -m SERVER", "Register a mapping file, as an ETR would", register_main},
        {"bulk", "[FILTER]... -m RESOLVER", "Retrieve mappings in bulk, as a mapping file",
         bulk_main},
        {"subscribe", "FILTER... -m RESOLVER -k FILE", "Follow a Map-Resolver's changes",
         subscribe_main},
        {"trigger", "ADDRESS...|NAME", "Send a trigger to the routers", trigger_main},
        {"tap", "-i INTERFACE|-r FILE|--queue NUMBER", "Make triggers from captured DNS traffic",
         tap_main},
        {"show", "cache|peers|names|router|sites|subscribers|stats", "Show a daemon's state",
         show_main},
        {"watch", "", "Show a daemon's events as they happen", watch_main},
        {"clear", "", "Empty the map-cache of premap-itr", clear_main},
};

static int overview(FILE *out, int code)
{
	fputs("Usage: premap COMMAND [OPTION]...\n\nCommands:\n", out);
	for (size_t i = 0; i < ARRAY_LEN(verbs); i++)
		fprintf(out, "  %-10s %s\n", verbs[i].name, verbs[i].summary);
	fputs("\n'premap COMMAND --help' lists its options; 'premap --version' gives the "
	      "version.\n",
	      out);
	return code;
}

static int dispatch(int argc, char **argv)
{
	if (argc < 1)
		return overview(stderr, EXIT_USAGE);
	if (!strcmp(argv[0], "--help") || !strcmp(argv[0], "-h") || !strcmp(argv[0], "help"))
		return overview(stdout, 0);
	if (!strcmp(argv[0], "--version") || !strcmp(argv[0], "-V")) {
		puts("premap " PREMAP_VERSION);
		return 0;
	}
	for (size_t i = 0; i < ARRAY_LEN(verbs); i++)
		if (!strcmp(argv[0], verbs[i].name))
			return verbs[i].run(&verbs[i], argc, argv);
	return overview(stderr, fail(EXIT_USAGE, "'%s' is not a command", argv[0]));
}

int main(int argc, char **argv)
{
	log_setup("premap", LEVEL_WARNING);
	int code = dispatch(argc - 1, argv + 1);

	if (fflush(stdout) || ferror(stdout))
		return fail(EXIT_RUNTIME, "cannot write the output");
	return code;
}
