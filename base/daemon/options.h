/* A daemon's command line. */
#pragma once

#include "base/conf/types.h"

struct daemon_options {
	const char *path;
	bool check, verbose;
	char default_path[CONF_PATH_SIZE];
};

/* Exits after --help and --version, and on a bad command line. */
void daemon_options_parse(const char *name, const char *summary, int argc, char **argv,
                          struct daemon_options *options);
