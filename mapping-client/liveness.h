/*
 * Whether a server answers at all. A request can go unanswered for other reasons, such as a dead
 * ETR, and RFC 9301's back-offs would hide a server's return for a minute. So a suspect server gets
 * a check each second: a Map-Request for our own locator, which any server denies at once.
 */
#pragma once

#include "base/containers/list.h"
#include "mapping-client/exchange.h"

#define LIVENESS_SERVERS_MAX 32

enum liveness_news {
	SERVER_ALIVE,  /* it answered the first check */
	SERVER_SILENT, /* it has left two unanswered */
	SERVER_BACK,   /* it answered after a missed one */
};

typedef void liveness_observer(void *ctx, const struct addr *server, enum liveness_news news);

struct liveness {
	struct exchanges *exchanges;
	liveness_observer *observer;
	void *ctx;
	struct link checks;
	size_t count;
};

void liveness_init(struct liveness *liveness, struct exchanges *exchanges,
                   liveness_observer *observer, void *ctx);
void liveness_clear(struct liveness *liveness);
/* Checks go on until one is answered, or for 90 s after the last call. */
void liveness_check(struct liveness *liveness, const struct endpoint *server);

/* One check from that local address, for a caller that keeps its own count. */
void liveness_send(struct net *net, const struct endpoint *server, const struct endpoint *local,
                   uint64_t nonce);
