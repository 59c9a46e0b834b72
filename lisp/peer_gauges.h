/* The rows of `show peers` that describe servers, as gauges labelled with the server's address. */
#pragma once

#include "base/daemon/stats.h"

/* row() returns a new reference, or NULL past the last. */
void peer_gauges(struct stats *stats, json_t *(*row)(const void *ctx, size_t index),
                 const void *ctx);
