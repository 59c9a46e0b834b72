/* Who sent a Map-Request, and how to answer. */
#pragma once

#include "mapping-server/resolve/map_resolver.h"
#include "wire/request.h"

struct requester {
	struct map_resolver *resolver;
	struct endpoint reply_to;
	struct addr local;
	uint64_t nonce;
	bool solicited;       /* the s bit */
	bool guess;           /* it takes an unchecked answer to a name */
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

/*
 * Sends on a Map-Request that only an ETR may answer (RFC 9301, 8.3), or counts why not. False if
 * we must answer after all: the ETR's reply would hide another registrant's mapping inside its own.
 */
bool forward_request(const struct requester *requester, const struct datagram *datagram,
                     const struct prefix *eid, const struct mapping *match);

/* Keeps a copy of the request if the server has just started, and its answer could still change. */
bool held_add(const struct requester *requester, const struct datagram *datagram,
              const struct questions *questions);
/* Passes each held request to take(), which may hold it again. NULL drops them. */
void held_release(struct map_resolver *resolver,
                  void (*take)(struct map_resolver *resolver, const struct datagram *datagram));
