/* Look-ups through the operator's resolvers, by c-ares. */
#include "mapping-server/dns/backend.h"

#include <stdlib.h>

#include "base/mem.h"
#include "base/net/ares_loop.h"

struct stub {
	struct dns_backend backend;
	struct ares_loop *ares;
};

/* NOLINTNEXTLINE(readability-non-const-parameter): the type is c-ares's */
static void stub_answered(void *ctx, int status, UNUSED int timeouts, unsigned char *message,
                          int len)
{
	struct dns_query *query = ctx;

	query->answered(query, status == ARES_SUCCESS ? message : NULL, (size_t)len);
}

static void stub_ask(struct dns_backend *backend, struct dns_query *query)
{
	struct stub *stub = CONTAINER_OF(backend, struct stub, backend);
	size_t len = 0;
	uint8_t *message = dns_query_pack(query, &len);

	if (message)
		ares_send(ares_loop_channel(stub->ares), message, (int)len, stub_answered, query);
	else
		query->answered(query, NULL, 0);
	free(message);
}

static void stub_free(struct dns_backend *backend)
{
	struct stub *stub = CONTAINER_OF(backend, struct stub, backend);

	ares_loop_free(stub->ares);
	free(stub);
}

struct dns_backend *dns_stub_new(struct loop *loop, const struct dns_conf *conf,
                                 struct error *error)
{
	struct ares_loop *ares = ares_loop_new(loop, conf->servers.at, conf->servers.count, error);

	if (!ares)
		return NULL;
	struct stub *stub = NEW(struct stub);

	*stub = (struct stub){{stub_ask, stub_free, .sends_subnet = true}, ares};
	return &stub->backend;
}
