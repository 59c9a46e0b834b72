/* What RUN_VERBOSE prints: a line for each thing that happens, with its time and node. */
#pragma once

#include "tests/unit/support/world/world.h"

/* The node whose daemon is about to be called, and so writes the next lines of the log. */
static inline void trace_enter(const struct node *node)
{
	node->world->sim->called = node->sim_host;
}

void trace_line(const struct world *world, const char *who, const char *format, ...)
        PRINTF_LIKE(3, 4);
void trace_event(const struct world *world, const struct event *event, bool begins);
void trace_configuration(const struct node *node, const char *text);
void trace_flow(const struct world *world, const struct flow *flow, const struct node *where,
                const char *what);
void trace_datagram(struct world *world, const struct sim_packet *packet, bool lost);
void trace_stream(void *world, const struct addr *from, const struct addr *to, const uint8_t *data,
                  size_t len);

/* wraps.c: between these, the daemons' hashes and logs belong to that world. */
void wraps_open(struct world *world);
void wraps_close(void);
