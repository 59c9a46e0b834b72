/* One UDP port on a set of local addresses, read and written in batches. */
#pragma once

#include "base/daemon/loop.h"
#include "base/net/egress.h"

#define UDP_BINDINGS_MAX 64

struct udp *udp_new(struct loop *loop, void (*receive)(void *ctx, const struct datagram *datagram),
                    void *ctx);
/* Neither this, udp_rejoin() nor udp_pin() may be called from within receive(). */
void udp_free(struct udp *udp);
/* preview() then sees the bytes of each batch, before receive() gets its datagrams one by one. */
void udp_preview(struct udp *udp,
                 void (*preview)(void *ctx, const struct datagram *datagrams, size_t count),
                 void *ctx);

/*
 * Makes the sockets match: those still wanted stay open, and on failure nothing changes.
 * - No addresses means every address of both families, without any group's traffic.
 * - Port 0 picks one port for all of them, and keeps it over later calls.
 * - An address need not exist yet.
 * - A group is joined on loopback and `interface`; on NULL or "", on each interface that can
 * multicast.
 * - It shares the port with a program that has bound it with SO_REUSEADDR.
 */
bool udp_bind(struct udp *udp, const struct addr *addrs, size_t count, uint16_t port,
              const char *interface, struct error *error);
/* Whether it has that address and port already, or could bind it now. Port 0 is as in udp_bind().
 * False with errno set. */
bool udp_can_bind(const struct udp *udp, const struct addr *addr, uint16_t port);
/* Lets a program that starts later bind the port too, as a router does on every address. */
void udp_share(struct udp *udp);
/* Joins the groups again, and notes which addresses exist. Changes to interfaces cause this too. */
void udp_rejoin(struct udp *udp);
/* Sends through the links that `egress` names. Call it again after each egress_set(). */
void udp_pin(struct udp *udp, struct egress *egress);
/* Names the link on which peers with link-local addresses are. */
void udp_set_local_link(struct udp *udp, unsigned link);

/* As net->send(). What is sent from within receive() leaves in one batch afterwards. */
void udp_send(struct udp *udp, const struct endpoint *to, const struct addr *from,
              const uint8_t *data, size_t len);
/* As net->local(): the first bound address of that family that exists, or the kernel's choice. */
struct endpoint udp_local(struct udp *udp, const struct addr *peer);
/* Datagrams that the kernel refused to send. */
uint64_t udp_send_failures(const struct udp *udp);
