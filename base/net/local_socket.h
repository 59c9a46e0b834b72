/* Listening sockets in the file system. */
#pragma once

#include "base/text.h"

/* Mode 0600. A dead program's socket is replaced, anything else is an error. -1 on failure. */
int local_socket_listen(const char *path, struct error *error);
