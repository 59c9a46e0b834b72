/* Between the world and the daemons: all that a daemon may learn of its host, beyond `struct net`.
 */
#pragma once

#include "tests/unit/support/world/world.h"

/* While false, no random plan has STATE_DIR or NO_SITE_RLOCS. */
#define DAEMONS_HAVE_STATE_DIR true

/* Their ctx is the struct node. */
extern const struct itr_ports wiring_ports;

/* Called again until it returns true. A crash does not call it. */
bool wiring_wind_down(struct node *node);

/* What a daemon writes to its `state-dir` as it ends. A crash does not call it. */
void wiring_save_state(const struct node *node);
/* A folder for the node alone. It outlives restarts, but not the run. Valid until the next call. */
const char *wiring_state_dir(const struct node *node);
void wiring_erase_state(const struct node *node);
