/* Who sent a Map-Request, and how to answer. */
#pragma once

#include "mapping-server/resolve/state.h"

struct requester {
	struct map_resolver *resolver;
	struct endpoint reply_to;
	struct addr sender, local;
	uint64_t nonce;
	bool solicited;       /* the s bit */
	bool guess;           /* it accepts a guess for a name */
	struct prefix source; /* the Source-EID, which gives a name its instance */
	/* The site that owns both the sender and `reply_to`, or NULL. A reload may free it. */
	const struct site *site;
};

/* False if the request gives no address that we may answer to. */
bool requester_identify(struct requester *requester, struct map_resolver *resolver,
                        const struct datagram *datagram, const struct map_request *request,
                        uint16_t port);
/* Charges one datagram to that destination against reply-rate. */
bool requester_may_send(const struct requester *requester, const struct addr *to);
void requester_send(const struct requester *requester, const struct endpoint *to,
                    const uint8_t *data, size_t len);
/* A datagram that came from `sender` may make us send one to that address. */
bool requester_can_reach(struct net *net, const struct addr *sender, const struct addr *to);
