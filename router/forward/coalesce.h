/* Joins consecutive segments of one TCP stream, so that the kernel forwards them as one packet. */
#pragma once

#include <sys/uio.h>

#include "router/forward/packet.h"

#define COALESCE_SEGMENTS 64

/* Zeroed but for `write` and `ctx` at first. */
struct coalescer {
	/* The first part is a struct virtio_net_hdr; `packets` is how many were joined. */
	void (*write)(void *ctx, const struct iovec *parts, size_t packets);
	void *ctx;
	struct packet first;
	size_t count, headers, len;
	struct iovec parts[1 + COALESCE_SEGMENTS];
};

/* Keeps the order. The packet's bytes may be changed, and must last until the next flush. */
void coalesce_add(struct coalescer *coalescer, const struct packet *packet);
void coalesce_flush(struct coalescer *coalescer);
