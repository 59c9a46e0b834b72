/*
 * Packets from a netfilter queue. Each goes on its way once the decoder has seen it, unless it is
 * kept. While the queue is full, the kernel lets packets pass unseen. None is ever changed.
 */
#pragma once

#include "base/daemon/loop.h"
#include "cli/tap/decoder.h"

/*
 * A queued packet still fills its sender's socket, which by default takes 208 KiB. These two stay
 * below that together, or a resolver on this host would stall before the queue was full.
 */
#define NFQUEUE_UNREAD_MEMORY (80 << 10)
#define NFQUEUE_KEPT_MEMORY (120 << 10) /* for the caller to observe */

/* Feeds the decoder while the loop runs. If that fails later, it sets `error` and stops the loop.
 */
struct nfqueue *nfqueue_open(struct loop *loop, uint16_t number, struct decoder *decoder,
                             struct error *error);
/* For the decoder's found(): about how much of the kernel's memory the packet in hand takes. */
size_t nfqueue_packet_memory(const struct nfqueue *queue);
/* Likewise: keeps the packet in hand, until nfqueue_pass() of the result. */
uint32_t nfqueue_keep(struct nfqueue *queue);
void nfqueue_pass(struct nfqueue *queue, uint32_t packet);
/* Lets the packets pass that it has not read yet. The caller has passed those that it kept. */
void nfqueue_close(struct nfqueue *queue);
