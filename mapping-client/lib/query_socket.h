/* Private to query*.c. */
#pragma once

#include "mapping-client/lib/query.h"

/* A socket that does not block, bound to that address unless it is AFI_NONE; or -1. */
int query_socket(enum afi afi, int type, const struct addr *source, struct error *error);
/* As connect(). */
int query_connect(int fd, const struct endpoint *to);
/* Straight from the kernel: the caller may fork, and its children must not share nonces. */
uint64_t query_random(void);
/* Monotonic. */
usec query_now(void);
/* Waits for poll()'s events. False at the deadline. */
bool query_wait(int fd, short events, usec deadline);
