/* Private to base/net/udp.h: one bound socket, and its multicast memberships. */
#pragma once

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
	unsigned joined[UDP_JOINS_MAX];
	size_t joined_count;
};

/* The interface that the address must be bound on, or 0. Loopback stands in for a missing one. */
unsigned udp_scope(const struct addr *addr, const char *interface);
/* NULL and errno on failure. With `private_port`, it shares the port only if it has to. */
struct udp_socket *udp_socket_open(const struct endpoint *local, const char *interface,
                                   bool private_port);
void udp_socket_close(struct udp_socket *sock);
/* Brings `exists` and the group's memberships up to date. */
void udp_socket_refresh(struct udp_socket *sock, const char *interface);
