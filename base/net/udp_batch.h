/* Private to base/net/udp.h: the kernel's form of a datagram, for recvmmsg() and sendmmsg(). */
#pragma once

#include <netinet/in.h>

#include "base/addr.h"

#define UDP_BATCH 32

struct udp_batch {
	struct mmsghdr messages[UDP_BATCH];
	struct udp_envelope {
		struct sockaddr_storage peer;
		struct iovec data;
		_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
	} envelopes[UDP_BATCH];
};

/* Makes a slot ready to receive into that buffer. */
void udp_batch_expect(struct udp_batch *batch, size_t slot, void *buffer, size_t size);
/* The local address of a datagram that came to a wildcard socket. */
struct addr udp_batch_destination(struct udp_batch *batch, size_t slot);
/* Makes a slot ready to send. `source` is NULL unless the socket is a wildcard. */
void udp_batch_address(struct udp_batch *batch, size_t slot, const struct endpoint *to,
                       const struct addr *source, const void *data, size_t len);
