/*
 * The datagram that makes a router ask: empty, to the discard port, from an address of the site,
 * with a TTL that ends at the router.
 */
#pragma once

#include "itr-listener/config.h"

struct prime_socket *prime_socket_new(const struct clock *clock);
void prime_socket_free(struct prime_socket *sockets);
/* Finds the source address and the router anew at the next send. */
void prime_socket_reset(struct prime_socket *sockets);
/* As itr_ports.send_prime. */
bool prime_socket_send(struct prime_socket *sockets, const struct itr_conf *conf,
                       const struct addr *host, struct addr *gateway);
