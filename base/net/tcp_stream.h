/* Private to base/net/tcp.h: what the listener needs of streams. */
#pragma once

#include "base/net/tcp.h"

/* Takes over an accepted socket. `keys` are those that it inherited, or NULL. */
struct stream *tcp_stream_accepted(struct loop *loop, int fd, const struct addr *peer,
                                   const struct tcp_peer *keys);
