/*
 * Copies of the UDP datagrams that come to a port of this host, read through raw sockets. A program
 * that has bound the port still gets them all.
 */
#pragma once

#include "base/daemon/loop.h"
#include "base/net/net.h"

/* It reads nothing until it has a port. NULL without CAP_NET_RAW, which only this call needs. */
struct udp_copies *udp_copies_new(struct loop *loop,
                                  void (*receive)(void *ctx, const struct datagram *datagram),
                                  void *ctx);
/* Only unicast is read. Port 0 stops it. */
void udp_copies_set_port(struct udp_copies *copies, uint16_t port);
/* Safe on NULL. */
void udp_copies_free(struct udp_copies *copies);
