/* How much of a Map-Reply is believed. */
#pragma once

#include "mapping-client/state.h"

/* Acts on the reply. Frees the request, unless that has gone on to another Map-Resolver. */
void request_answered(struct request *request, const struct map_reply *reply,
                      const struct addr *from);
