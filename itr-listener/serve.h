/* The Map-Resolver of this site's own routers, answering from our cache. */
#pragma once

#include "itr-listener/itr.h"

/* A datagram to a `serve` address. */
void serve_receive(struct itr *itr, const struct datagram *datagram);
