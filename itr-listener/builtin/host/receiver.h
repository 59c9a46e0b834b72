/* The data port, on all of the host's addresses. */
#pragma once

#include "base/addr.h"
#include "base/daemon/loop.h"
#include "base/text.h"

/* Of the outer header. */
struct outer {
	struct addr source;
	uint8_t class, ttl;
};

struct receiver_handler {
	/* The bytes may be changed, and last until done() has returned. */
	void (*datagram)(void *ctx, const struct outer *outer, uint8_t *data, size_t len);
	void (*done)(void *ctx);
};

struct receiver;

/* The port is not shared, so this fails while another LISP router runs. */
struct receiver *receiver_open(struct loop *loop, const struct receiver_handler *handler, void *ctx,
                               struct error *error);
/* Safe on NULL. */
void receiver_close(struct receiver *receiver);
/* Whether the kernel may hand over many datagrams as one. */
void receiver_offload(struct receiver *receiver, bool offload);
