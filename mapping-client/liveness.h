/*
 * Whether a server answers at all. A request can go unanswered for other reasons, such as a dead
 * ETR, and RFC 9301's back-offs would hide a server's return for a minute. So a doubted server gets
 * a check each second: a Map-Request for our own locator, which any server denies at once.
 */
#pragma once

#include "base/containers/list.h"
#include "base/net/net.h"
#include "wire/request.h"

#define LIVENESS_SERVERS_MAX 32

enum liveness_news {
	SERVER_ALIVE,  /* it answered the first check */
	SERVER_SILENT, /* it has left two unanswered */
	SERVER_BACK,   /* it answered after a missed one */
};

typedef void liveness_observer(void *ctx, const struct addr *server, enum liveness_news news);

struct liveness {
	struct net *net;
	liveness_observer *observer;
	void *ctx;
	struct link checks;
	size_t count;
};

void liveness_init(struct liveness *liveness, struct net *net, liveness_observer *observer,
                   void *ctx);
void liveness_clear(struct liveness *liveness);
/* Checks go on until one is answered, or for 90 s after the last doubt. */
void liveness_doubt(struct liveness *liveness, const struct endpoint *server);
/* Offer it each Map-Reply's nonce. True if it answers a check. */
bool liveness_answered(struct liveness *liveness, uint64_t nonce);

/* One check from that local address, for a caller that keeps its own count. */
void liveness_send(struct net *net, const struct endpoint *server, const struct endpoint *local,
                   uint64_t nonce);
/* Sends the request in an ECM. A request by address has its Source-EID as the inner source. */
void request_encapsulate(struct net *net, const struct endpoint *server,
                         const struct endpoint *local, const struct map_request *request,
                         const struct question *question);
