/* The Map-Resolver of this site's own routers, answering from our cache. */
#pragma once

#include "itr-listener/itr.h"

/* The address is both a `serve` address and a listener's, on one port, and so has one socket. */
bool serve_shares(const struct itr_conf *conf, const struct addr *addr);
/* A datagram to a `serve` address. Where that is shared, all but an ECM go to the listener. */
void serve_receive(struct itr *itr, const struct datagram *datagram);
