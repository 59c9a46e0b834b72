/* Our end of a daemon's control socket (base/daemon/control.h). */
#pragma once

#include <jansson.h>

#define ITR_SOCKET "/run/premap/itr.sock"
#define MS_SOCKET "/run/premap/ms.sock"

/* premap-itr's usual socket, or premap-ms's where only that one exists. */
const char *daemon_usual_socket(void);
/* Sends the command, and hands each row of the answer over. Returns the exit code. */
int daemon_ask(const char *path, const char *command, void (*row)(void *ctx, json_t *row),
               void *ctx);
