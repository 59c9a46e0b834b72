/* Packets that wait for a mapping: a line for each destination. */
#pragma once

#include "base/containers/list.h"
#include "base/containers/tree.h"
#include "base/daemon/clock.h"
#include "router/forward/packet.h"

struct queue_limits {
	size_t packets; /* in one line */
	size_t bytes;   /* in all, with our own records */
	usec wait;      /* from a line's first packet; then the whole line expires */
};

struct queue_line {
	struct tree_node node;
	struct link by_age, packets;
	struct prefix destination;
	struct addr source; /* of the first packet */
	usec since;
	size_t count;
};

struct queue {
	struct queue_limits limits; /* the owner may change them at any time */
	size_t packets, bytes;
	struct tree lines;
	struct link by_age;
	struct timer timer;
	void (*expired)(void *ctx, struct queue_line *line); /* it has to release the line */
	void *ctx;
};

void queue_init(struct queue *queue, struct clock *clock,
                void (*expired)(void *ctx, struct queue_line *line), void *ctx);
/* Drops everything, without a call. */
void queue_clear(struct queue *queue);
/* Copies the packet. False if a limit refuses it. */
bool queue_add(struct queue *queue, const struct prefix *destination, const struct packet *packet);
struct queue_line *queue_find(const struct queue *queue, const struct prefix *destination);
/* Hands over each packet, oldest first, and frees the line. `send` may be NULL. */
void queue_release(struct queue *queue, struct queue_line *line,
                   void (*send)(void *ctx, const struct prefix *destination, struct packet *packet),
                   void *ctx);
