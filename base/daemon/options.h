/* Private to base/daemon/daemon.h: the command line. */
#pragma once

#include "base/daemon/daemon.h"

struct daemon_options {
	const char *path;
	bool check, verbose;
	char default_path[CONF_PATH_SIZE];
};

/* False if the program is done, and is to exit with `code`. */
bool daemon_options_parse(const struct daemon_ops *ops, int argc, char **argv,
                          struct daemon_options *options, int *code);
