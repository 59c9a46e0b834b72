/* Map-Requests between routers, which pass no Map-Resolver, and requests as they arrive. */
#pragma once

#include "router/env.h"
#include "wire/request.h"

/* The first of `rlocs`, else our address towards the first Map-Resolver, else AFI_NONE. */
struct addr direct_own_locator(const struct router_env *env);
/* Without an ECM, from its ITR-RLOC or else our usual one. False if we have none of that family. */
bool direct_send(const struct router_env *env, const struct addr *to, struct map_request *request,
                 const struct prefix *eid);
/* Tells the router at `to`, which has `its_eid`, that the mapping of `changed` is out of date. */
void direct_solicit(const struct router_env *env, const struct addr *to,
                    const struct prefix *changed, const struct prefix *its_eid);

struct incoming {
	struct map_request request;
	bool encapsulated;
	struct endpoint reply_to; /* AFI_NONE if no ITR-RLOC is usable */
};

/* Counts a message that a parser refused. */
void incoming_unreadable(const struct router_env *env, const struct reader *r,
                         const struct addr *from);
/* With or without an ECM. False, and counted, if it cannot be read. */
bool incoming_parse(const struct router_env *env, const struct datagram *datagram,
                    struct incoming *incoming);
