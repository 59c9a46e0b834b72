/*
 * Native forwarding that the firewall cannot tell from a host without us. A destination that is not
 * LISP gets a bypass: a route that keeps its packets out of our device. Those that came before the
 * answer arrive again on their own link.
 *
 * A masqueraded flow dies if one packet takes another link, so its bypass stays for as long as the
 * flow does, and its destination counts as in use.
 */
#pragma once

#include "router/forward/decider.h"
#include "router/host/routes.h"

#define BYPASSES_MAX 65536

/* Which bypasses stay for the next start. */
enum native_keep {
	KEEP_NONE,
	KEEP_PRIVATE, /* the gaps in the guard */
	KEEP_ALL,
};

/* After the first routes are in place. Adopts an earlier process's bypasses. */
struct native *native_new(struct loop *loop, struct netlink *netlink, const struct routes *routes,
                          const struct decider *decider);
/* Before an end that leaves the guard: adds bypasses for all that is private, and no site's. */
void native_open_guard(struct native *native);
/* Safe on NULL. */
void native_free(struct native *native, enum native_keep keep);
/* For a packet with FATE_NATIVE or, if `guarded`, with FATE_GUARDED. False if it was not sent. */
bool native_send(struct native *native, uint32_t iid, struct packet *packet, bool guarded);
/* Ends the bypasses in `to`, or anywhere if it is NULL, that would let a guarded packet take a
 * default route. Safe on NULL. */
void native_routes_changed(struct native *native, const struct prefix *to);
/* The verdict for that prefix, or for any if it is NULL, may have changed. Safe on NULL. */
void native_changed(struct native *native, const struct prefix *eid);
/* Ends the bypasses that no translated flow needs. */
void native_forget(struct native *native);
size_t native_count(const struct native *native);
