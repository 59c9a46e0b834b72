/*
 * The datagram that makes a router ask: empty, to the discard port, from an address of the site,
 * with a TTL that ends at the router. It follows the host's routes or, to reach a router that
 * those do not lead to, is addressed to that router on the link.
 */
#pragma once

#include "itr-listener/env.h"

struct prime_socket *prime_socket_new(const struct clock *clock);
void prime_socket_free(struct prime_socket *sockets);
/* Call it while the process is privileged: addressing a router takes CAP_NET_RAW. */
void prime_socket_open(struct prime_socket *sockets);
/* Finds the source address and the routers anew at the next send. */
void prime_socket_reset(struct prime_socket *sockets);
/* As the members of itr_ports. */
bool prime_socket_send(struct prime_socket *sockets, const struct itr_conf *conf,
                       const struct addr *host, const struct addr *router);
void prime_socket_find_routers(struct prime_socket *sockets, const struct itr_conf *conf,
                               const struct addr *host, struct next_hops *hops);
