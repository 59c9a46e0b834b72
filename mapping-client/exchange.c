#include "mapping-client/exchange.h"

#include "wire/ecm.h"

#define NONCE_MARK 0x504dU /* "PM", in the top 16 bits */

static void draw_nonce(struct exchange *exchange)
{
	struct exchanges *table = exchange->table;
	uint64_t nonce;

	do {
		nonce = table->net->random(table->net);
		if (exchange->kind->marked)
			nonce = (uint64_t)NONCE_MARK << 48 | nonce >> 16;
	} while (!nonce || map_first(&table->by_nonce, nonce));
	map_insert(&table->by_nonce, &exchange->node, nonce);
}

void exchange_open(struct exchanges *table, struct exchange *exchange,
                   const struct exchange_kind *kind, void *ctx)
{
	*exchange = (struct exchange){.table = table, .kind = kind};
	timer_init(&exchange->timer, table->net->clock, kind->due, ctx);
	exchange->ctx = ctx;
	draw_nonce(exchange);
}

void exchange_close(struct exchange *exchange)
{
	timer_stop(&exchange->timer);
	map_remove(&exchange->table->by_nonce, &exchange->node);
}

void exchange_renew(struct exchange *exchange)
{
	map_remove(&exchange->table->by_nonce, &exchange->node);
	draw_nonce(exchange);
}

bool exchanges_answer(struct exchanges *table, uint64_t nonce, const struct map_reply *reply,
                      const struct addr *from)
{
	const struct exchange *exchange =
	        map_item(map_first(&table->by_nonce, nonce), offsetof(struct exchange, node));

	return exchange && exchange->kind->answered(exchange->ctx, reply, from);
}

bool nonce_is_marked(uint64_t nonce)
{
	return nonce >> 48 == NONCE_MARK;
}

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
