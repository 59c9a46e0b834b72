/* Who can reach whom, and who can know what, from the physical truth alone. See oracle.h. */
#pragma once

#include "tests/unit/support/world/world.h"

#define RECOVER (3 * SECOND)
#define DETECT_AND_RECOVER (10 * SECOND)
/* A server that has heard nothing for one `register-s` may take a site for absent. */
#define MAY_DENY_AFTER (60 * SECOND)

/* Both run, each has a working uplink, and no partition lies between them. */
bool reach_between(const struct node *a, const struct node *b);
/* The router through which the site's hosts send, as VRRP would choose it, or NULL. */
struct node *reach_gateway(struct world *world, unsigned site);
/* A PATH from that router to the site's LAN. */
bool reach_lan(const struct node *router, unsigned site);
/* One of its uplinks is dead, but has carrier. */
bool reach_has_silent_link(const struct node *router);
/* As seen from that router, the site has a SILENT failure. */
bool reach_is_silent(const struct node *router, unsigned site);

/* After each change: notes since when each server has been without news of each site. */
void reach_update(struct world *world);
/* A server or the mirror, within reach or not, may have a mapping that is no longer true. */
bool reach_has_stale_copy(const struct world *world, const struct host *host);
bool reach_can_learn(const struct node *router, const struct host *host);
bool reach_may_be_misled(const struct node *router, const struct host *host);
