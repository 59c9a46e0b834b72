/* The data port, on all of the host's addresses. */
#pragma once

#include "base/addr.h"
#include "base/daemon/loop.h"
#include "base/text.h"
#include "router/forward/packet.h"

struct tunnel_receiver_handler {
	/* The bytes may be changed, and last until done() has returned. */
	void (*datagram)(void *ctx, const struct outer *outer, uint8_t *data, size_t len);
	void (*done)(void *ctx);
};

/* The port is not shared, so this fails while another LISP router runs. */
/* Unless `public`, its sockets leave the data port free, and get only what is steered to them. */
struct tunnel_receiver *tunnel_receiver_open(struct loop *loop, bool public,
                                             const struct tunnel_receiver_handler *handler,
                                             void *ctx, struct error *error);
/* Safe on NULL. */
void tunnel_receiver_close(struct tunnel_receiver *receiver);
/* Whether the kernel may hand over many datagrams as one. */
void tunnel_receiver_offload(struct tunnel_receiver *receiver, bool offload);
/* -1 on a host without that family. */
int tunnel_receiver_socket(const struct tunnel_receiver *receiver, enum afi afi);
