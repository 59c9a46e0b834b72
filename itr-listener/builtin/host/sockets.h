/* What the sockets of both directions share. */
#pragma once

#include "base/net/socket.h"

/* A non-blocking UDP socket on every address of one family, or -1 with errno set. */
int socket_bound(enum afi afi, uint16_t port);
