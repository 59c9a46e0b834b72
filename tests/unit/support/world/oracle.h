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
 *    All flows to it need those routers to reach the new one, if that answers for itself.
 *    With `check-source`, the far routers must be able to learn the source's mapping too.
 *  - It may be MISLED while it reaches a Map-Resolver that is blamelessly wrong. That one is cut
 *    from the site, and has missed a change there or has been cut for 60 s. Or it has the /32 of a
 *    host that went home while a router that had registered it could not speak.
 *  - It HOLDS it once a packet that was owed has arrived. That ends when
 *      the flow pauses, one of its hosts moves, or a router or uplink that it uses fails;
 *      a site where the destination is or was can announce a change of its locators;
 *      the gateway may be misled, or a server that has missed a change comes back within reach;
 *      the gateway's cache is small and crowded;
 *      one TTL has passed since the gateway started, or first started if its cache outlives it.
 *      The cache counts whole seconds, so that can be up to one of them early;
 *      LOSS at one of its sites may make it leave a working path for one that has just died unseen;
 *      with `check-source`, any of this befalls the source's mapping at the far routers, or a
 *      server starts during a LOSS and may hear only one router of a pair.
 *    It goes on through a RESTART of a daemon, unless another fault is in force or recent. With a
 *    `state-dir`, a server's fault does not count there.
 *  - It is STORED if it was held when the gateway was stopped, with a `state-dir`. That serves as
 *    well as being able to learn it, and ends as a hold would.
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
 *    gone without a word: crashed, stopped out of a server's reach, or left with no uplink. So is
 *    one whose last words were lost, or not stored by a server before it crashed.
 *  - It is 10 s after a silent link, a partition or a router's outage heals, because nobody is told
 *    of that either. So it is after a RESTART with an uplink down. After a server's outage it
 *    is 3 s.
 *  - Each control datagram that LOSS takes between those nodes adds one retry, which is a second.
 *    However many it takes, the time runs from the end of the loss at the latest.
 *
 * A flow's FIRST PACKET must arrive and, after a look-up, must not wait for its mapping, if all of
 * this holds. Beside a sidecar no other packet is owed.
 *  - It has been CALM since before the name was recursed for: no fault was in force at a server,
 *    the mirror or a site of the flow's hosts, and the time to recover from the last was over. That
 *    is a minute longer beside a sidecar, whose router keeps a negative answer for so long.
 *  - The router cannot have an older mapping: the destination's has never changed, or the site
 *    subscribes to it. A look-up fetches what is missing, and does not check what is cached.
 *  - The router's cache is not small and crowded, since a prefetch evicts nothing that is in use.
 *  - A sidecar cannot be wrong about what its router has: see calm.c.
 *
 * A packet for an address that is no site's must go NATIVELY while it is calm. A public one must
 * do so whatever befalls the servers, unless LOSS takes its very look-up. Once one has gone while
 * it was calm, the next ones through that daemon must not even wait.
 *
 * Always: a packet comes out of the tunnel only in its own instance, and only at a site where its
 * destination is or has been. No packet for a site takes the default route, which is the only one
 * here. Unless `check-source` is off, no packet reaches the LAN but from a locator of its source's
 * site.
 */
#pragma once

#include "tests/unit/support/world/world.h"

void oracle_open(struct world *world);
void oracle_before_change(struct world *world);
void oracle_after_change(struct world *world, const struct event *event, bool begins);
void oracle_datagram_lost(struct world *world, const struct node *from, const struct node *to,
                          const struct event *loss);

/*
 * Before a flow's first packet; tells whether that is owed. `since` is when its name was recursed
 * for or, without a look-up, now.
 */
bool oracle_flow_begins(struct world *world, struct flow *flow, usec since);
/* Just after the packet that follows a look-up, and after one to the Internet. */
void oracle_first_packet_left(struct world *world, const struct flow *flow);
void oracle_native_packet_left(const struct flow *flow, const struct node *gateway);

/* A packet's fate. The first violation goes into the world's outcome. */
void oracle_sent(struct world *world, struct flow *flow);
void oracle_tunnelled(struct flow *flow, const struct node *etr, uint32_t iid);
void oracle_delivered(struct flow *flow, usec sent, const struct route *route);
void oracle_lost(struct flow *flow, usec sent, const struct node *where, const char *fate);
void oracle_went_natively(struct flow *flow, const struct node *gateway);
void oracle_forgery_let_in(const struct node *etr, const struct addr *source,
                           const struct addr *destination);
