#include "base/daemon/daemon.h"

#include <getopt.h>
#include <stdlib.h>

#include "base/version.h"

static void print_help(const struct daemon_ops *ops, const char *default_path)
{
	printf("Usage: %s [-n] [-v] [-c FILE]\n"
	       "%s\n\n"
	       "  -c, --config FILE  read FILE, not %s\n"
	       "  -n, --check        check the configuration and exit\n"
	       "  -v, --verbose      print the configuration as understood\n"
	       "  -h, --help         print this help\n"
	       "  -V, --version      print the version\n\n"
	       "It stays in the foreground, reloads on SIGHUP and stops on SIGTERM. See %s(8).\n",
	       ops->name, ops->summary, default_path, ops->name);
}

static int misused(const struct daemon_ops *ops)
{
	fprintf(stderr, "Try '%s --help'.\n", ops->name);
	return EXIT_USAGE;
}

void daemon_options_parse(const struct daemon_ops *ops, int argc, char **argv,
                          struct daemon_options *options)
{
	static const struct option known[] = {
	        {"config", required_argument, NULL, 'c'}, {"check", no_argument, NULL, 'n'},
	        {"verbose", no_argument, NULL, 'v'},      {"help", no_argument, NULL, 'h'},
	        {"version", no_argument, NULL, 'V'},      {0},
	};

	*options = (struct daemon_options){.path = options->default_path};
	snprintf(options->default_path, CONF_PATH_SIZE, "/etc/premap/%s.conf", ops->name);
	for (int flag; (flag = getopt_long(argc, argv, "c:nvhV", known, NULL)) != -1;)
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
		case 'h':
			print_help(ops, options->default_path);
			exit(0);
		case 'V':
			printf("%s %s\n", ops->name, PREMAP_VERSION);
			exit(0);
		default:
			exit(misused(ops));
		}
	if (optind == argc)
		return;
	fprintf(stderr, "%s: unexpected argument '%s'; name the file with -c\n", ops->name,
	        argv[optind]);
	exit(misused(ops));
}
