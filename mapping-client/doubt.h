/*
 * "This mapping may be stale." Every look-up of something that is cached begins here, so that all
 * of them share one budget: DOUBT_RATE Map-Requests a second in all, and less for one locator or
 * one reason. However many prefixes lie behind a dead locator, they cost what that locator may.
 *
 * Most reasons come from packets. If the budget refuses one, the next packet raises it again.
 */
#pragma once

#include "mapping-client/request.h"

#define DOUBT_RATE_EACH 200 /* for one locator, and for all that packets from strangers cause */

enum doubt {
	DOUBT_NONE,
	DOUBT_EXPIRING,     /* it is still needed, and its TTL is nearly over */
	DOUBT_NOT_YET,      /* a packet met a denial for a site that may have registered since */
	DOUBT_LOCATOR_DOWN, /* one locator is down or refuses, and packets take another */
	DOUBT_SUSPECT,      /* its locators have missed a probe, or another server disagrees */
	DOUBT_CHANGED,      /* an SMR or a server says so; this one is kept if the budget refuses */
	DOUBT_UNREVIEWED,   /* a server may have taken it back, and it is needed; see review.h */
	DOUBT_UNREVIEWED_IDLE, /* the same, and it is not */
	/* With these, each Map-Resolver is asked until one differs, even from a subscription. */
	DOUBT_WRONG,    /* no locator takes the packets */
	DOUBT_SENDER,   /* a packet came from a router that the mapping does not list */
	DOUBT_NEWCOMER, /* the same, from a site that was not registered */
	DOUBT_MOVED,    /* a Map-Server says that the host has moved, and is asked first */
};

/*
 * `eid` is a host, or the prefix of an entry. `peer` is the locator that fails, or the Map-Server
 * of DOUBT_MOVED, or NULL. True if a look-up is under way.
 */
bool client_doubt(struct client *client, const struct prefix *eid, enum doubt reason,
                  const struct endpoint *peer);
/* The same for an entry, with no peer. */
bool client_doubt_entry(struct client *client, const struct cache_entry *entry, enum doubt reason);
/*
 * The entry for a packet to that host. NULL means that the packet has to wait, and that the host
 * is being looked up.
 */
struct cache_entry *client_resolve(struct client *client, const struct prefix *host,
                                   const struct addr *source);
/* A server has said that only the ETR may answer for that prefix: asks the ETR. */
void client_follow_hint(struct client *client, const struct prefix *eid, enum origin origin);
