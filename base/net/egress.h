/*
 * Makes what a locator sends leave by that locator's link. Linux routes by destination alone, so
 * a host with two uplinks and no policy routing would send everything through the first.
 */
#pragma once

#include "base/net/interfaces.h"

#define EGRESS_LOCATORS_MAX 64

struct egress *egress_new(void);
/* Safe on NULL. */
void egress_free(struct egress *egress);
/* Call it again whenever links, addresses or routes have changed. */
void egress_set(struct egress *egress, const struct host_view *view, const struct addr *locators,
                size_t count);
/* The link that a locator is on; 0 if it is absent, or on lo or a dummy. */
unsigned egress_home(const struct egress *egress, const struct addr *locator);
/*
 * The link to bind a socket to, or 0 to trust the host. It names one only if the host would choose
 * another locator's link or a dead one, and `from`'s own link has a route to that peer.
 */
unsigned egress_link(struct egress *egress, const struct addr *from, const struct addr *to);
