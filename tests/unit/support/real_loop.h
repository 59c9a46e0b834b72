/* For tests on real sockets, which stay on loopback. */
#pragma once

#include "base/addr.h"
#include "base/daemon/loop.h"

/* Runs the loop for a moment. Aborts if `since` lies 20 s back, and names `what`. */
void real_turn(struct loop *loop, usec since, const char *what);

#define RUN_UNTIL(loop, condition)                                   \
	for (usec since_ = clock_now(&(loop)->clock); !(condition);) \
	real_turn(loop, since_, #condition)

struct endpoint real_endpoint(const char *address, uint16_t port);
/* A port that nobody has now, for TCP or UDP, on any IPv4 address. */
uint16_t real_free_port(void);
