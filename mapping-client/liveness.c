#include "mapping-client/liveness.h"

#include <stdlib.h>

#include "base/mem.h"
#include "wire/ecm.h"

#define MISSES_TO_SILENT 2
#define DOUBT_LASTS (90 * SECOND)

struct check {
	struct link link;
	struct liveness *liveness;
	struct endpoint server;
	struct timer timer;
	uint64_t nonce;
	unsigned unanswered;
	usec until;
};

void request_encapsulate(struct net *net, const struct endpoint *server,
                         const struct endpoint *local, const struct map_request *request,
                         const struct question *question)
{
	uint8_t inner[512], outer[sizeof(inner) + ECM_OVERHEAD_MAX];
	struct writer w = WRITER_OF(inner), wrapped = WRITER_OF(outer);
	struct ecm ecm = {
	        *local,
	        {question->name.len ? server->addr : question->eid.addr, LISP_CONTROL_PORT}};

	if (!question->name.len && request->source.addr.afi == ecm.to.addr.afi)
		ecm.from.addr = request->source.addr;
	else if (local->addr.afi != ecm.to.addr.afi)
		ecm.from.addr = (struct addr){ecm.to.addr.afi};
	map_request_put(&w, request, question, 1);
	ecm.message = reader_of(inner, w.len);
	ecm_put(&wrapped, &ecm);
	net->send(net, server, &local->addr, outer, wrapped.len);
}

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
	timer_stop(&check->timer);
	list_remove(&check->link);
	free(check);
}

static void on_timer(void *ctx)
{
	struct check *check = ctx;
	struct liveness *liveness = check->liveness;
	struct net *net = liveness->net;
	struct endpoint local = net->local(net, &check->server.addr);

	if (clock_now(net->clock) > check->until) {
		check_free(check);
		return;
	}
	if (!check->unanswered)
		check->nonce = net->random(net);
	if (local.addr.afi)
		liveness_send(net, &check->server, &local, check->nonce);
	timer_start(&check->timer, SECOND);
	if (check->unanswered++ == MISSES_TO_SILENT)
		liveness->observer(liveness->ctx, &check->server.addr, SERVER_SILENT);
}

static struct check *find(struct liveness *liveness, const struct endpoint *server)
{
	LIST_EACH (struct check, check, &liveness->checks, link)
		if (addr_equal(&check->server.addr, &server->addr) &&
		    check->server.port == server->port)
			return check;
	return NULL;
}

void liveness_doubt(struct liveness *liveness, const struct endpoint *server)
{
	struct check *check = find(liveness, server);

	if (!check) {
		if (!server->addr.afi || liveness->count == LIVENESS_SERVERS_MAX)
			return;
		check = NEW(struct check);
		*check = (struct check){.liveness = liveness, .server = *server};
		list_append(&liveness->checks, &check->link);
		liveness->count++;
		timer_init(&check->timer, liveness->net->clock, on_timer, check);
		timer_start(&check->timer, 0);
	}
	check->until = clock_now(liveness->net->clock) + DOUBT_LASTS;
}

/* The check stays until its timer fires, so that a new doubt waits out the second. */
bool liveness_answered(struct liveness *liveness, uint64_t nonce)
{
	LIST_EACH (struct check, check, &liveness->checks, link) {
		unsigned unanswered = check->unanswered;

		if (check->nonce != nonce)
			continue;
		check->until = check->unanswered = 0;
		if (unanswered)
			liveness->observer(liveness->ctx, &check->server.addr,
			                   unanswered > 1 ? SERVER_BACK : SERVER_ALIVE);
		return true;
	}
	return false;
}

void liveness_init(struct liveness *liveness, struct net *net, liveness_observer *observer,
                   void *ctx)
{
	*liveness = (struct liveness){net, observer, ctx};
	list_init(&liveness->checks);
}

void liveness_clear(struct liveness *liveness)
{
	LIST_EACH (struct check, check, &liveness->checks, link)
		check_free(check);
}
