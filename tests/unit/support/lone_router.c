#include "tests/unit/support/lone_router.h"

#include <stdlib.h>

#include "router/rlocs.h"
#include "tests/unit/support/itr_rig.h"

struct lone_router {
	struct sim_host *host;
	struct daemon daemon;
	struct itr *itr;
	struct itr_conf *conf;
};

static struct addr interface_addr;

static size_t list_interface(UNUSED void *ctx, const char *interface UNUSED, struct addr *addrs,
                             size_t max UNUSED)
{
	*addrs = interface_addr;
	return 1;
}

static void receive(void *itr, const struct datagram *datagram)
{
	control_plane_receive(((struct itr *)itr)->xtr, datagram);
}

struct lone_router *lone_router_new(struct sim_host *host)
{
	static const struct itr_ports ports = {0};
	struct lone_router *router = NEW(struct lone_router);

	router->host = host;
	router->itr = itr_new(&host->net, &router->daemon, &ports, NULL);
	sim_receive(host, receive, router->itr);
	return router;
}

void lone_router_free(struct lone_router *router)
{
	if (!router)
		return;
	sim_kill(router->host);
	itr_free(router->itr);
	conf_free(&itr_schema, router->conf);
	free(router);
}

void lone_router_configure(struct lone_router *router, const char *text)
{
	struct itr_conf *old = router->conf;
	struct error error;

	router->conf = conf_parse(&itr_schema, "itr.conf", text, &error);
	if (!router->conf)
		fail_msg("%s", error.text);
	interface_addr = router->host->addrs[0];
	rlocs_bind(&router->conf->site, list_interface, NULL);
	itr_configure(router->itr, router->conf);
	if (old)
		conf_free(&itr_schema, old);
}

struct client *lone_router_client(const struct lone_router *router)
{
	return router->itr->client;
}

const char *lone_router_cached(const struct lone_router *router, const char *address)
{
	return rig_cached(&(struct rig){.itr = router->itr}, address);
}

bool lone_router_is_registered(const struct lone_router *router)
{
	json_t *row = itr_show_peers(
	        router->itr, &(struct control_cursor){.index = router->conf->site.resolvers.count});
	bool registered = !strcmp(json_string_value(json_object_get(row, "state")), "registered");

	json_decref(row);
	return registered;
}

bool lone_router_knows_away(const struct lone_router *router, const char *host)
{
	struct prefix eid = sim_prefix(host);

	return moves_has_left(router->itr->xtr->moves, &eid);
}

uint64_t lone_router_unexpected(const struct lone_router *router)
{
	return router->itr->xtr->counters.unexpected;
}
