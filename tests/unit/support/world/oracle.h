/*
 * The oracle. It sees the physical truth and each packet's fate, and never a daemon's state.
 *
 * A flow between two sites CAN FLOW while it is not paused, has a path, and has a mapping.
 *
 * PATH: the source's site has a gateway, which is its first router that runs and has its LAN and a
 * working uplink. The destination's site has such a router too, and no partition parts the two.
 *
 * MAPPING: the gateway can learn it, or holds it.
 *  - It CAN LEARN it if it reaches one of its Map-Resolvers that hears the destination's site, and
 *    cannot be misled. The mirror hears what a server that it reaches hears. A redirected router
 *    that reaches the mirror depends on the mirror. Once a single host has moved, its flows to and
 *    from its home site also need the routers there to be able to learn where it is.
 *  - It may be MISLED while it reaches a Map-Resolver that is blamelessly wrong. That one is cut
 *    from the site, and has missed a change there or has been cut for 60 s. Or it has the /32 of a
 *    host that went home while a router that had registered it could not speak.
 *  - It HOLDS it once a packet that was owed has arrived. That ends when
 *      the flow pauses, one of its hosts moves, or a router or uplink that it uses fails;
 *      a site where the destination is or was can announce a change of its locators;
 *      the gateway may be misled, or a server that has missed a change comes back within reach;
 *      the gateway's cache is small and crowded;
 *      one TTL has passed since the gateway started, as it may have fetched the mapping then.
 *
 * Promise 1: while the mapping is held, every packet is OWED: it must arrive. So nothing is excused
 * by a restart or outage of a server or the mirror, a reload, loss of control datagrams, an event
 * at a third site, or a silent failure of a router or uplink that the flow does not use.
 *
 * Promise 2: otherwise packets are owed from 3 s after the flow was last DISTURBED: it became able
 * to flow, one of its hosts moved, or something failed or returned at a server, the mirror, or a
 * site where one of its hosts is or was. Packets may wait in the queue, but the first must arrive
 * by that time.
 *  - It is 10 s during a SILENT failure: a partition, a server's outage, or a dead link that has
 *    carrier at the gateway. At the destination's sites it is such a link too, or a router that is
 *    gone without a word: crashed, stopped out of a server's reach, or left with no uplink.
 *  - It is 10 s after a silent link, a partition or a router's outage heals, because nobody is told
 *    of that either. After a server's outage it is 3 s.
 *  - Each control datagram that LOSS takes between those nodes starts the time anew, and adds the
 *    time that the loss has lasted, which is what a back-off that doubles can have grown to.
 *
 * Always: a packet comes out of the tunnel only in its own instance, and only at a site where its
 * destination is or has been.
 */
#pragma once

#include "tests/unit/support/world/world.h"

#define RECOVER (3 * SECOND)
#define DETECT_AND_RECOVER (10 * SECOND)
/* A server that has heard nothing for one `register-s` may take a site for absent. */
#define MAY_DENY_AFTER (60 * SECOND)

void oracle_open(struct world *world);
void oracle_before_change(struct world *world);
void oracle_after_change(struct world *world, const struct event *event, bool begins);
void oracle_datagram_lost(struct world *world, const struct node *from, const struct node *to,
                          const struct event *loss);

/* A packet's fate. The first violation goes into the world's outcome. */
void oracle_sent(struct world *world, struct flow *flow);
void oracle_tunnelled(struct flow *flow, const struct node *etr, uint32_t iid);
void oracle_delivered(struct flow *flow, usec sent, const struct route *route);
void oracle_lost(struct flow *flow, usec sent, const struct node *where, const char *fate);
