/*
 * Between the world and the daemons: all that a daemon may learn of its host, beyond `struct net`.
 * What the product has no entry point for yet does nothing here, and says what it should call.
 */
#pragma once

#include "tests/unit/support/world/world.h"

/* While false, no random plan has STATE_DIR or NO_SITE_RLOCS. */
#define DAEMONS_HAVE_STATE_DIR false

/* Their ctx is the struct node. */
extern const struct itr_ports wiring_ports;

/* Before each start of the node's daemon. */
void wiring_starting(struct node *node);
/* Called again until it returns true. A crash does not call it. */
bool wiring_wind_down(struct node *node);

/* An uplink's carrier, or the LAN, came or went. Nobody is told of a silent failure. */
void wiring_links_changed(struct node *router);
/* Whether the data plane may send from that locator. */
bool wiring_may_send_from(const struct node *router, const struct addr *locator);
/* A packet from the tunnel was for an EID that is not here. */
void wiring_not_here(struct node *router, const struct addr *outer_source,
                     const struct prefix *source, const struct prefix *destination);
/* Whether the router has a host route into the tunnel for a host inside its own prefix. */
bool wiring_host_is_away(const struct node *router, const struct prefix *host);

/* A folder for the node alone. It outlives restarts, but not the run. Valid until the next call. */
const char *wiring_state_dir(const struct node *node);
void wiring_erase_state(const struct node *node);
