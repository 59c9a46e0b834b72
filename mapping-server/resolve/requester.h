/* Who sent a Map-Request, and how to answer. */
#pragma once

#include "mapping-server/resolve/reply.h"

struct asker {
	struct endpoint reply_to;
	struct addr local;
	uint64_t nonce;
	struct prefix source; /* the Source-EID, which gives a name its instance */
	/* The request came from this site's RLOCs and is answered to them. Gone after a reload. */
	const struct site *site;
};

/* False if the request gives no address that we may answer to. */
bool asker_identify(struct asker *asker, struct server *server, const struct datagram *datagram,
                    const struct map_request *request, uint16_t port);
/* Charges one datagram to that destination against reply-rate. */
bool asker_may_send(const struct asker *asker, struct server *server, const struct addr *to);
void asker_send(const struct asker *asker, struct server *server, const struct endpoint *to,
                const uint8_t *data, size_t len);
/* A datagram that came from `sender` may make us send one to that address. */
bool asker_can_reach(struct server *server, const struct addr *sender, const struct addr *to);
