/* The sockets that send encapsulated packets. */
#pragma once

#include "base/text.h"
#include "router/forward/segment.h"
#include "router/host/path.h"

#define SENDER_PORTS 16 /* source ports, for each family */

struct tunnel_sender *tunnel_sender_open(struct paths *paths, struct error *error);
/* Safe on NULL. */
void tunnel_sender_close(struct tunnel_sender *sender);
/* Returns 0 or an errno. After EMSGSIZE, `paths` knows the MTU. */
int tunnel_sender_send(struct tunnel_sender *sender, const struct envelope *envelope,
                       struct batch *batch);
