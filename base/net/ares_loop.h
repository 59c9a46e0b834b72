/* A c-ares channel driven by our loop. */
#pragma once

/* The calls that replace the deprecated ones are not in Debian 12's c-ares. */
#define CARES_NO_DEPRECATED
#include <ares.h>

#include "base/daemon/loop.h"
#include "base/text.h"

/* It asks the servers of /etc/resolv.conf. NULL on failure. */
struct ares_loop *ares_loop_new(struct loop *loop, struct error *error);
/* Pending callbacks get ARES_EDESTRUCTION. Not from within a callback. */
void ares_loop_free(struct ares_loop *ares);
/* Call it anew for each query: that is what arms the timeout. */
ares_channel ares_loop_channel(struct ares_loop *ares);
