/* Private to base/net/udp.h: one bound socket, its multicast memberships, and batches. */
#pragma once

#include <netinet/in.h>

#include "base/addr.h"
#include "base/daemon/loop.h"

#define UDP_JOINS_MAX 64

struct udp_socket {
	struct udp *udp;
	struct watch *watch;
	int fd;
	struct endpoint local;
	bool wildcard, group;
	bool shared;    /* it has SO_REUSEADDR */
	bool exists;    /* a unicast address that the host has now */
	unsigned scope; /* the interface of a link-local address */
	/*
	 * A second socket on this address and port, bound to `link`: IPv6 has no other way to force
	 * a link.
	 */
	struct udp_socket *twin;
	unsigned link;
	unsigned joined[UDP_JOINS_MAX];
	size_t joined_count;
};

/* The interface that the address must be bound on, or 0. Loopback stands in for a missing one. */
unsigned udp_scope(const struct addr *addr, const char *interface);
/* NULL and errno on failure. With `private_port`, it shares the port only if it has to. */
struct udp_socket *udp_socket_open(const struct endpoint *local, const char *interface,
                                   bool private_port);
/* NULL on failure. It also takes what comes in on that link. */
struct udp_socket *udp_socket_open_twin(struct udp_socket *first, unsigned link);
/* With its twin. Safe on NULL. */
void udp_socket_close(struct udp_socket *sock);
/* Brings `exists` and the group's memberships up to date. */
void udp_socket_refresh(struct udp_socket *sock, const char *interface);

/* The kernel's form of a datagram, for recvmmsg() and sendmmsg(). */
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
/* The index of the interface that it came by. */
unsigned udp_batch_link(struct udp_batch *batch, size_t slot);
/* Makes a slot ready to send. `source` is NULL unless the socket is a wildcard. */
void udp_batch_address(struct udp_batch *batch, size_t slot, const struct endpoint *to,
                       const struct addr *source, const void *data, size_t len);
