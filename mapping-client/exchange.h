/*
 * Questions that await a Map-Reply with their random nonce: look-ups, RLOC-probes, and the checks
 * of servers and uplinks. A daemon has one table of them, and offers it every Map-Reply.
 */
#pragma once

#include "base/containers/map.h"
#include "base/net/net.h"
#include "wire/reply.h"
#include "wire/request.h"

/* RFC 9301, 5.3: the time to wait for a reply, and the least between two requests for one EID. */
#define RETRY_INTERVAL SECOND

/* Zeroed but for `net` at first. */
struct exchanges {
	struct net *net;
	struct map by_nonce;
};

/* Both functions get the exchange's `ctx`, and may close the exchange. */
struct exchange_kind {
	/* The time set by exchange_wait() has come. */
	void (*due)(void *ctx);
	/* `reply` is NULL if only its nonce could be read. False if it is not taken. */
	bool (*answered)(void *ctx, const struct map_reply *reply, const struct addr *from);
	bool marked; /* its nonces have the mark by which one premap knows another's probes */
};

struct exchange {
	struct map_node node;
	struct exchanges *table;
	const struct exchange_kind *kind;
	void *ctx;
	struct timer timer;
	unsigned tries; /* the owner's count of what it has sent with no answer */
};

/* Gives it a nonce that no other has. It stays in the table until it is closed. */
void exchange_open(struct exchanges *table, struct exchange *exchange,
                   const struct exchange_kind *kind, void *ctx);
void exchange_close(struct exchange *exchange);
/* Takes a new nonce, so that a late reply to the old one no longer counts. */
void exchange_renew(struct exchange *exchange);

static inline uint64_t exchange_nonce(const struct exchange *exchange)
{
	return exchange->node.hash;
}

/* Sets, or moves, the time at which due() is called. */
static inline void exchange_wait(struct exchange *exchange, usec span)
{
	timer_start(&exchange->timer, span);
}

/* True if an exchange has that nonce, and took the reply. `reply` is as for answered(). */
bool exchanges_answer(struct exchanges *table, uint64_t nonce, const struct map_reply *reply,
                      const struct addr *from);
bool nonce_is_marked(uint64_t nonce);

/* Sends the request in an ECM. A request by address has its Source-EID as the inner source. */
void request_encapsulate(struct net *net, const struct endpoint *server,
                         const struct endpoint *local, const struct map_request *request,
                         const struct question *question);
