#include "mapping-client/liveness.h"

#include <stdlib.h>

#include "base/mem.h"

#define MISSES_TO_SILENT 2
#define CHECKS_LAST (90 * SECOND)

struct check {
	struct link link;
	struct liveness *liveness;
	struct endpoint server;
	struct exchange exchange;
	usec until;
};

void liveness_send(struct net *net, const struct endpoint *server, const struct endpoint *local,
                   uint64_t nonce)
{
	struct map_request request = {
	        .nonce = nonce, .rloc_count = 1, .rlocs = {net_outside(net, &local->addr)}};

	request_encapsulate(net, server, local, &request,
	                    &(struct question){prefix_host(0, request.rlocs)});
}

static void check_free(struct check *check)
{
	check->liveness->count--;
	exchange_close(&check->exchange);
	list_remove(&check->link);
	free(check);
}

static void on_due(void *ctx)
{
	struct check *check = ctx;
	struct liveness *liveness = check->liveness;
	struct net *net = liveness->exchanges->net;
	struct endpoint local = net->local(net, &check->server.addr);

	if (clock_now(net->clock) > check->until) {
		check_free(check);
		return;
	}
	if (!check->exchange.tries)
		exchange_renew(&check->exchange);
	if (local.addr.afi)
		liveness_send(net, &check->server, &local, exchange_nonce(&check->exchange));
	exchange_wait(&check->exchange, RETRY_INTERVAL);
	if (check->exchange.tries >= MISSES_TO_SILENT)
		net->silent(net, &check->server.addr);
	if (check->exchange.tries++ == MISSES_TO_SILENT)
		liveness->observer(liveness->ctx, &check->server.addr, SERVER_SILENT);
}

/* The check stays until it is due, so that a new call of liveness_check() waits out the second. */
static bool on_answered(void *ctx, UNUSED const struct map_reply *reply,
                        UNUSED const struct addr *from)
{
	struct check *check = ctx;
	unsigned tries = check->exchange.tries;

	check->until = check->exchange.tries = 0;
	if (tries)
		check->liveness->observer(check->liveness->ctx, &check->server.addr,
		                          tries > 1 ? SERVER_BACK : SERVER_ALIVE);
	return true;
}

static struct check *find(struct liveness *liveness, const struct endpoint *server)
{
	LIST_EACH (struct check, check, &liveness->checks, link)
		if (addr_equal(&check->server.addr, &server->addr) &&
		    check->server.port == server->port)
			return check;
	return NULL;
}

void liveness_check(struct liveness *liveness, const struct endpoint *server)
{
	static const struct exchange_kind kind = {on_due, on_answered};
	struct check *check = find(liveness, server);

	if (!check) {
		if (!server->addr.afi || liveness->count == LIVENESS_SERVERS_MAX)
			return;
		check = NEW(struct check);
		*check = (struct check){.liveness = liveness, .server = *server};
		list_append(&liveness->checks, &check->link);
		liveness->count++;
		exchange_open(liveness->exchanges, &check->exchange, &kind, check);
		exchange_wait(&check->exchange, 0);
	}
	check->until = clock_now(liveness->exchanges->net->clock) + CHECKS_LAST;
}

void liveness_init(struct liveness *liveness, struct exchanges *exchanges,
                   liveness_observer *observer, void *ctx)
{
	*liveness = (struct liveness){exchanges, observer, ctx};
	list_init(&liveness->checks);
}

void liveness_clear(struct liveness *liveness)
{
	LIST_EACH (struct check, check, &liveness->checks, link)
		check_free(check);
}
