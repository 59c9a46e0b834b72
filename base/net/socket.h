/* What the UDP, TCP and local sockets have in common. Failures leave errno set. */
#pragma once

#include "base/addr.h"
#include "base/daemon/loop.h"
#include "base/text.h"

/* Non-blocking, and of one family only. */
int socket_open(unsigned afi, int type);
bool socket_set(int fd, int level, int option, int value);
/* The address need not exist yet. `scope` is the interface of a link-local address, else 0. */
bool socket_bind(int fd, const struct endpoint *local, unsigned scope);
/* Confines it to that link, in both directions and for good. 0 leaves it as it is. */
bool socket_pin(int fd, unsigned link);
/* Closes the descriptor and returns -1, keeping errno. */
int socket_abandon(int fd);
/* The unspecified address of each family that this host has. Returns how many. */
size_t socket_wildcards(struct addr addrs[2]);

/* Accepts connections on a listening socket, and pauses when file descriptors run out. */
struct acceptor {
	struct loop *loop;
	int fd;
	void (*accepted)(void *ctx, int fd, const struct sockaddr_storage *peer);
	void *ctx;
	struct watch *watch;
	struct timer rest;
};

/* The first four members must be set. */
void acceptor_start(struct acceptor *acceptor);
/* Closes the socket. Not from within accepted(). */
void acceptor_close(struct acceptor *acceptor);

/* Listens at `path`, mode 0600. Replaces only a dead program's socket. -1 on failure. */
int local_socket_listen(const char *path, struct error *error);

/* A UDP socket with large buffers, on every address of one family; or -1. */
int socket_bound(enum afi afi, uint16_t port);
