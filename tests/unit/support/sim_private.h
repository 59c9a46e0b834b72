/* Between the sim's datagrams and its streams. */
#pragma once

#include "tests/unit/support/sim.h"

bool sim_host_has(const struct sim_host *host, const struct addr *addr);
/* Whether a packet gets from one host's address to the other's. */
bool sim_connects(const struct sim_host *a, const struct addr *from, const struct sim_host *b,
                  const struct addr *to);
bool sim_host_just_killed(const struct sim_host *host);
struct stream *sim_connect(struct net *net, const struct endpoint *to, const struct tcp_auth *auth,
                           const struct stream_handler *handler, void *ctx);
void sim_streams_free(struct sim *sim);
