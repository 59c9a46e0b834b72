/*
 * Packets from a netfilter queue. Each goes on its way once the decoder has seen it, unless it is
 * kept. While the queue is full, the kernel lets packets pass unseen. None is ever changed.
 */
#pragma once

#include "base/daemon/loop.h"
#include "cli/tap/decoder.h"

struct kept_packet {
	uint32_t number;
	size_t memory;
};

/* Feeds the decoder while the loop runs. If that fails later, it sets `error` and stops the loop.
 */
struct nfqueue *nfqueue_open(struct loop *loop, uint16_t number, struct decoder *decoder,
                             struct error *error);
/* For the decoder's found(): whether there is room to keep the packet in hand. */
bool nfqueue_can_keep(const struct nfqueue *queue);
/* Likewise: keeps it, until nfqueue_pass() of the result. */
struct kept_packet nfqueue_keep(struct nfqueue *queue);
void nfqueue_pass(struct nfqueue *queue, struct kept_packet packet);
/* Lets the packets pass that it has not read yet. The caller has passed those that it kept. */
void nfqueue_close(struct nfqueue *queue);
