/* Streams over TCP, with TCP_NODELAY and keepalives: a dead peer is noticed within 30 s. */
#pragma once

#include "base/daemon/loop.h"
#include "base/net/net.h"

/* As net->connect(). `from` may be NULL, and `link` 0; see socket_pin(). */
struct stream *tcp_connect(struct loop *loop, const struct endpoint *to, const struct addr *from,
                           unsigned link, const struct tcp_auth *auth,
                           const struct stream_handler *handler, void *ctx);

struct tcp_peer {
	struct prefix addresses;
	struct tcp_auth auth;
};

/* accepted() must set the stream's handler, or close it. */
struct tcp_listener *
tcp_listener_new(struct loop *loop, void (*accepted)(void *ctx, struct stream *stream), void *ctx);
void tcp_listener_free(struct tcp_listener *listener);
/*
 * Makes the sockets and their keys match, as udp_bind() does. No connection from one of `peers`
 * is ever accepted without its key. The peers are copied.
 */
bool tcp_listen(struct tcp_listener *listener, const struct addr *addrs, size_t count,
                uint16_t port, const struct tcp_peer *peers, size_t peer_count,
                struct error *error);

/* For the listener: takes over an accepted socket. `keys` are those that it inherited, or NULL. */
struct stream *tcp_stream_accepted(struct loop *loop, int fd, const struct addr *peer,
                                   const struct tcp_peer *keys);
