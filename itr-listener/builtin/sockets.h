/* What the sockets of both directions share. */
#pragma once

#include "base/addr.h"

static inline void socket_set(int fd, int level, int option, int value)
{
	setsockopt(fd, level, option, &value, sizeof(value));
}

/* A non-blocking UDP socket on every address of one family, or -1 with errno set. */
int socket_bound(enum afi afi, uint16_t port);
