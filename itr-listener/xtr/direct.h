/* Map-Requests between routers, which pass no Map-Resolver, and requests as they arrive. */
#pragma once

#include "itr-listener/itr.h"
#include "wire/request.h"

/* Fills in the ITR-RLOC, and sends it bare. False if we have no address of that family. */
bool direct_send(struct itr *itr, const struct addr *to, struct map_request *request,
                 const struct prefix *eid);
/* Tells the router at `to`, which has `its_eid`, that the mapping of `changed` is out of date. */
void direct_solicit(struct itr *itr, const struct addr *to, const struct prefix *changed,
                    const struct prefix *its_eid);

struct incoming {
	struct map_request request;
	bool encapsulated;
	struct endpoint reply_to; /* AFI_NONE if no ITR-RLOC is usable */
};

/* Bare or encapsulated. False, and counted, if it cannot be read. */
bool incoming_parse(struct itr *itr, const struct datagram *datagram, struct incoming *incoming);
