#include "tests/unit/support/world/queueless.h"

#include <stdlib.h>

#include "base/mem.h"
#include "tests/unit/support/world/trace.h"
#include "wire/ecm.h"
#include "wire/register.h"
#include "wire/reply.h"
#include "wire/request.h"

#define ASK_AGAIN_AFTER (2 * SECOND)
#define TRIES 3
#define NONCE_SOLICITED 1 /* the bit by which a reply shows that it follows an SMR */

struct mapping {
	struct tree_node node;
	struct addr locator; /* AFI_NONE in a negative mapping */
	usec until;
};

/* A Map-Request that awaits its reply. */
struct pending {
	struct tree_node node;
	unsigned tries;
};

struct queueless {
	struct node *sidecar;
	struct sim_host *host;
	struct addr resolver, serve;
	struct tree cache, pending;
	struct timer retry, registration;
};

static void send_to(struct queueless *router, const struct addr *to, const struct writer *w)
{
	struct net *net = &router->host->net;

	net->send(net, &(struct endpoint){*to, SIM_PORT}, NULL, w->data, w->len);
}

static void ask(struct queueless *router, const struct prefix *eid, bool solicited)
{
	struct net *net = &router->host->net;
	struct map_request request = {.smr_invoked = solicited,
	                              .nonce = net->random(net) << 1 |
	                                       (solicited ? NONCE_SOLICITED : 0),
	                              .rloc_count = 1,
	                              .rlocs = {router->sidecar->addrs[0]}};
	uint8_t inner[LISP_DATAGRAM_MAX], outer[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(inner), wrapped = WRITER_OF(outer);

	map_request_put(&w, &request, &(struct question){*eid}, 1);
	ecm_put(&wrapped, &(struct ecm){{{eid->addr.afi}, SIM_PORT},
	                                {eid->addr, SIM_PORT},
	                                reader_of(inner, w.len)});
	send_to(router, &router->resolver, &wrapped);
}

static void forget(struct tree *tree, struct tree_node *node)
{
	tree_remove(tree, node);
	free(node);
}

static void miss(struct queueless *router, const struct prefix *host)
{
	if (tree_find(&router->pending, host))
		return;
	tree_insert(&router->pending, &NEW(struct pending)->node, host);
	timer_hasten(&router->retry, ASK_AGAIN_AFTER);
	ask(router, host, false);
}

static void ask_again(void *ctx)
{
	struct queueless *router = ctx;
	struct tree_walk walk;

	TREE_EACH (struct pending, pending, &router->pending, NULL, walk) {
		if (++pending->tries < TRIES)
			ask(router, &walk.at, false);
		else
			forget(&router->pending, &pending->node);
	}
	if (router->pending.count)
		timer_start(&router->retry, ASK_AGAIN_AFTER);
}

static struct mapping *match(struct queueless *router, const struct prefix *host)
{
	struct mapping *mapping;

	while ((mapping = tree_match(&router->cache, host)) &&
	       mapping->until <= world_now(router->sidecar->world))
		forget(&router->cache, &mapping->node);
	return mapping;
}

const struct addr *queueless_route(struct queueless *router, const struct addr *destination,
                                   const char **fate)
{
	struct prefix host = prefix_host(0, destination);
	const struct mapping *mapping = match(router, &host);

	if (!mapping)
		miss(router, &host);
	*fate = mapping ? "met a negative entry" : "missed in a router without a queue";
	return mapping && mapping->locator.afi ? &mapping->locator : NULL;
}

static struct addr best_locator(const struct record *record)
{
	struct locator best = {.priority = LOCATOR_UNUSABLE};

	for (size_t i = 0; i < record->locator_count; i++)
		if (record->locators[i].flags & LOCATOR_REACHABLE &&
		    record->locators[i].priority < best.priority)
			best = record->locators[i];
	return best.addr;
}

static void learn(struct queueless *router, const struct record *record)
{
	struct mapping *mapping = tree_find(&router->cache, &record->eid);

	if (!mapping) {
		mapping = NEW(struct mapping);
		tree_insert(&router->cache, &mapping->node, &record->eid);
	}
	mapping->locator = best_locator(record);
	mapping->until = world_now(router->sidecar->world) + record->ttl * MINUTE;
	tree_free_nodes(&router->pending, &record->eid);
}

static void obey(struct queueless *router, const struct map_request *smr)
{
	const struct mapping *mapping = smr->source.addr.afi ? match(router, &smr->source) : NULL;

	if (mapping) {
		struct prefix eid = tree_prefix(&mapping->node);

		ask(router, &eid, true);
	}
}

/* After an SMR only the first record counts, and only for an entry with the same prefix. */
static void take_reply(struct queueless *router, struct map_reply *reply)
{
	struct record record;

	if (!(reply->nonce & NONCE_SOLICITED)) {
		while (records_next(&reply->records, &record))
			learn(router, &record);
	} else if (records_next(&reply->records, &record) &&
	           tree_find(&router->cache, &record.eid)) {
		learn(router, &record);
	}
}

static void receive(void *ctx, const struct datagram *datagram)
{
	struct queueless *router = ctx;
	struct reader as_reply = reader_of(datagram->data, datagram->len), as_request = as_reply;
	struct map_request request;
	struct map_reply reply;

	if (addr_equal(&datagram->to, &router->serve)) {
		trace_enter(router->sidecar);
		if (router->sidecar->itr)
			itr_receive_served(router->sidecar->itr, datagram);
	} else if (map_reply_parse(&as_reply, &reply)) {
		take_reply(router, &reply);
	} else if (map_request_parse(&as_request, &request) && request.smr) {
		obey(router, &request);
	}
}

bool queueless_take_prime(void *sidecar, const struct addr *host, UNUSED const struct addr *router)
{
	const char *fate;

	queueless_route(((struct node *)sidecar)->queueless, host, &fate);
	return true;
}

void queueless_take_served(void *sidecar, const struct endpoint *to, UNUSED const struct addr *from,
                           const uint8_t *data, size_t len)
{
	struct net *net = &((struct node *)sidecar)->queueless->host->net;

	net->send(net, to, NULL, data, len);
}

static void register_site(void *ctx)
{
	struct queueless *router = ctx;
	const struct world *world = router->sidecar->world;
	unsigned site = site_of(router->sidecar->id);
	struct secret key = config_key(world->plan, site);
	struct map_register message = {
	        LISP_MAP_REGISTER, .proxy_reply = true,
	        .auth = {.nonce = (uint64_t)world_now(world), .algorithm = AUTH_HMAC_SHA256}};
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	map_register_begin(&w, &message);
	EACH_HOST (host, world)
		if (host->home == site)
			map_register_add(
			        &w, &message,
			        &(struct record){config_prefix(host), TTL_DEFAULT,
			                         .locator_count = 1,
			                         .locators = {locator_of(router->sidecar->addrs)}});
	map_register_finish(&w, &message, &key);
	for (unsigned server = MS1; server <= MS2 && plan_has_node(world->plan, server); server++)
		send_to(router, world->nodes[server].addrs, &w);
	timer_start(&router->registration, MINUTE);
}

struct queueless *queueless_new(struct node *sidecar)
{
	struct world *world = sidecar->world;
	unsigned site = site_of(sidecar->id), options = world->plan->sites[site];
	struct queueless *router = NEW(struct queueless);

	router->sidecar = sidecar;
	router->host = sim_host(world->sim, ADDR_TEXT(sidecar->addrs));
	router->serve = config_serve_address(world->plan, site);
	router->resolver = options & SERVE ? router->serve : world->nodes[MS1].addrs[0];
	/* The router has the control port, so the sidecar asks from another. */
	sidecar->sim_host->port = SIM_PORT + 1;
	sim_add_address(router->host, ADDR_TEXT(&router->serve));
	sim_receive(router->host, receive, router);
	timer_init(&router->retry, &world->sim->clock, ask_again, router);
	timer_init(&router->registration, &world->sim->clock, register_site, router);
	timer_start(&router->registration, 100 * MSEC);
	return router;
}

void queueless_free(struct queueless *router)
{
	if (!router)
		return;
	tree_free_nodes(&router->cache, NULL);
	tree_free_nodes(&router->pending, NULL);
	timer_stop(&router->retry);
	timer_stop(&router->registration);
	free(router);
}
