/* A daemon's command line. */
#pragma once

#include "base/conf/types.h"

struct daemon_options {
	const char *path;
	bool check, verbose, guard, unguard;
	char default_path[CONF_PATH_SIZE];
};

/* Exits after --help and --version, and on a bad command line. With `guards` it takes -g and -u. */
void daemon_options_parse(const char *name, const char *summary, bool guards, int argc, char **argv,
                          struct daemon_options *options);
