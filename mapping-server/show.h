/* The server's state and events, for the control socket. server.h declares the listings. */
#pragma once

#include "mapping-server/state.h"

void show_change(const struct server *server, const struct table_change *change);
