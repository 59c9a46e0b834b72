/*
 * Triggers that are sent to this host's own addresses in the site, or to a builtin router's
 * locators. They are taken while `triggers.group` lists only multicast groups.
 */
#pragma once

#include "base/net/udp.h"
#include "itr-listener/config.h"

/* `control` is our control socket, whose addresses are left alone, as are those of `serve`. */
struct unicast *unicast_new(struct loop *loop, struct udp *control,
                            void (*receive)(void *ctx, const struct datagram *datagram), void *ctx);
void unicast_free(struct unicast *unicast);
/* Call it once the other sockets are bound. `conf` must last until the next call. */
void unicast_configure(struct unicast *unicast, const struct itr_conf *conf);
void unicast_interfaces_changed(struct unicast *unicast);
/* Whether what came to the control socket, or to that of `serve`, is such a trigger. */
bool unicast_is_trigger(const struct unicast *unicast, const struct datagram *datagram);
