#include "base/daemon/options.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/version.h"

static void print_help(const char *name, const char *summary, bool guards, const char *default_path)
{
	printf("Usage: %s [-n] [-v] [-c FILE]\n"
	       "%s\n\n"
	       "  -c, --config FILE  read FILE, not %s\n"
	       "  -n, --check        check the configuration and exit\n"
	       "  -v, --verbose      print the configuration as understood\n"
	       "%s"
	       "  -h, --help         print this help\n"
	       "  -V, --version      print the version\n\n"
	       "It stays in the foreground, reloads on SIGHUP and stops on SIGTERM. See %s(8).\n",
	       name, summary, default_path,
	       guards ? "  -g, --guard        keep the site's private packets off default routes, "
	                "and exit\n"
	                "  -u, --unguard      remove the routes that a stopped router has left, "
	                "and exit\n"
	              : "",
	       name);
}

static int misused(const char *name)
{
	fprintf(stderr, "Try '%s --help'.\n", name);
	return EXIT_USAGE;
}

void daemon_options_parse(const char *name, const char *summary, bool guards, int argc, char **argv,
                          struct daemon_options *options)
{
	static const struct option known[] = {
	        {"guard", no_argument, NULL, 'g'},        {"unguard", no_argument, NULL, 'u'},
	        {"config", required_argument, NULL, 'c'}, {"check", no_argument, NULL, 'n'},
	        {"verbose", no_argument, NULL, 'v'},      {"help", no_argument, NULL, 'h'},
	        {"version", no_argument, NULL, 'V'},      {0},
	};

	*options = (struct daemon_options){.path = options->default_path};
	snprintf(options->default_path, CONF_PATH_SIZE, "/etc/premap/%s.conf", name);
	for (int flag; (flag = getopt_long(argc, argv, guards ? "c:nvguhV" : "c:nvhV",
	                                   known + (guards ? 0 : 2), NULL)) != -1;)
		switch (flag) {
		case 'c':
			options->path = optarg;
			break;
		case 'n':
			options->check = true;
			break;
		case 'v':
			options->verbose = true;
			break;
		case 'g':
			options->guard = true;
			break;
		case 'u':
			options->unguard = true;
			break;
		case 'h':
			print_help(name, summary, guards, options->default_path);
			exit(0);
		case 'V':
			printf("%s %s\n", name, PREMAP_VERSION);
			exit(0);
		default:
			exit(misused(name));
		}
	if (options->check + options->guard + options->unguard > 1) {
		fprintf(stderr, "%s: give only one of -n, -g and -u\n", name);
		exit(misused(name));
	}
	if (optind == argc)
		return;
	fprintf(stderr, "%s: unexpected argument '%s'; name the file with -c\n", name,
	        argv[optind]);
	exit(misused(name));
}
