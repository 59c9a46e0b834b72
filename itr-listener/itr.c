/* Joins the parts: hands on what the mapping client observes, and what the control port hears. */
#include "itr-listener/itr.h"

#include <openssl/sha.h>
#include <stdlib.h>

#include "base/log.h"
#include "itr-listener/serve.h"
#include "itr-listener/sidecar/prime.h"
#include "itr-listener/trigger/listener.h"
#include "itr-listener/trigger/return_path.h"
#include "itr-listener/waiters.h"
#include "itr-listener/xtr/etr.h"
#include "itr-listener/xtr/probe.h"
#include "itr-listener/xtr/servers.h"
#include "itr-listener/xtr/solicit.h"
#include "wire/reply.h"

static void report_change(const struct itr *itr, const struct prefix *eid,
                          const struct cache_entry *entry)
{
	if (!entry) {
		ITR_EVENT(itr, "removed", "{ss}", "eid", PREFIX_TEXT(eid));
		return;
	}
	const struct locset *set = entry->locators;

	ITR_EVENT(itr, "mapping", "{ss ss ss so}", "eid", PREFIX_TEXT(eid), "origin",
	          origin_name(entry->origin), "action", action_name(entry->action, set != NULL),
	          "locators", locators_json(set ? set->at : NULL, set ? set->count : 0));
}

static void mapping_arrived(const struct itr *itr, const struct prefix *eid)
{
	if (itr->ports->mapping_arrived)
		itr->ports->mapping_arrived(itr->ctx, eid);
}

static void on_changed(void *ctx, const struct prefix *eid, struct cache_entry *entry, bool altered)
{
	struct itr *itr = ctx;

	report_change(itr, eid, entry);
	if (entry)
		mapping_arrived(itr, eid);
	prime_changed(itr, eid, entry, altered);
}

static void on_requested(void *ctx, const struct prefix *host, const struct name *name,
                         enum origin origin, const struct addr *resolver)
{
	const struct itr *itr = ctx;

	if (host)
		ITR_EVENT(itr, "request", "{ss ss ss}", "eid", PREFIX_TEXT(host), "origin",
		          origin_name(origin), "resolver", ADDR_TEXT(resolver));
	else
		ITR_EVENT(itr, "request", "{ss ss ss}", "name", NAME_TEXT(name), "origin",
		          origin_name(origin), "resolver", ADDR_TEXT(resolver));
}

static void on_settled(void *ctx, const struct prefix *host)
{
	struct itr *itr = ctx;

	/* A reply can also uncover an entry that was there, by removing a hole. */
	if (cache_lookup(itr->cache, host))
		mapping_arrived(itr, host);
	waiters_wake(itr, host);
}

static bool on_wanted(void *ctx, const struct prefix *eid)
{
	return site_is_remote(((const struct itr *)ctx)->conf, eid);
}

static void on_named(void *ctx, const struct prefix *subnet, struct cache_entry *entry)
{
	listener_named(ctx, subnet, entry);
}

static void on_in_use(void *ctx, struct cache_entry *entry)
{
	probes_in_use(ctx, entry);
}

static void on_retrieved(void *ctx, const char *resolver)
{
	ITR_EVENT((const struct itr *)ctx, "retrieved", "{ss}", "resolver", resolver);
}

static const struct client_observer observer = {on_changed, on_requested, on_settled,  on_wanted,
                                                on_named,   on_in_use,    on_retrieved};

static bool resolve(void *ctx, const struct prefix *destination, const struct addr *source,
                    struct verdict *verdict)
{
	struct itr *itr = ctx;
	struct cache_entry *entry = cache_lookup(itr->cache, destination);

	if (!entry) {
		client_ask(itr->client, destination, source, ORIGIN_MISS);
		return false;
	}
	*verdict = (struct verdict){entry->locators, entry->action, entry->origin,
	                            cache_use(itr->cache, entry)};
	if (verdict->first)
		probes_watch(itr, entry);
	return true;
}

static enum locator_state locator_state(void *ctx, const struct addr *locator)
{
	return probes_state(ctx, locator);
}

const struct builtin_ops itr_builtin_ops = {resolve, locator_state};

struct itr *itr_new(struct net *net, struct daemon *daemon, const struct itr_ports *ports,
                    void *ctx)
{
	struct itr *itr = NEW(struct itr);

	*itr = (struct itr){.net = net, .daemon = daemon, .ports = ports, .ctx = ctx};
	itr->client = client_new(net, &observer, itr);
	itr->cache = client_cache(itr->client);
	waiters_open(itr);
	listener_open(itr);
	probes_open(itr);
	return_path_open(itr);
	etr_open(itr);
	solicit_open(itr);
	servers_open(itr);
	prime_open(itr);
	return itr;
}

void itr_free(struct itr *itr)
{
	waiters_close(itr);
	prime_close(itr);
	servers_close(itr);
	solicit_close(itr);
	etr_close(itr);
	return_path_close(itr);
	probes_close(itr);
	listener_close(itr);
	client_free(itr->client);
	free(itr);
}

struct addr itr_own_locator(const struct itr *itr)
{
	const struct itr_conf *conf = itr->conf;
	struct addr resolver;

	if (conf->rlocs.count)
		return conf->rlocs.at[0].addr;
	if (conf->resolvers.count && itr->net->host(itr->net, conf->resolvers.at->host, &resolver))
		return itr->net->local(itr->net, &resolver).addr;
	return (struct addr){0};
}

/* The same after a restart, without a file to keep, and different on each router. */
static void derive_identity(struct itr *itr, const struct itr_conf *conf)
{
	uint8_t seed[CONF_PATH_SIZE + 64], digest[SHA256_DIGEST_LENGTH];
	struct writer w = WRITER_OF(seed);
	struct addr addr = itr_own_locator(itr);

	put_u32(&w, conf->itr_id);
	if (!conf->itr_id) {
		put_bytes(&w, &addr, sizeof(addr));
		put_bytes(&w, conf->path, strlen(conf->path));
	}
	SHA256(seed, w.len, digest);
	memcpy(itr->id.xtr, digest, sizeof(itr->id.xtr));
}

void itr_configure(struct itr *itr, const struct itr_conf *conf)
{
	const struct itr_conf *old = itr->conf;

	itr->conf = conf;
	if (!old)
		derive_identity(itr, conf);
	struct reader id = reader_of(itr->id.xtr, sizeof(itr->id.xtr));

	client_configure(itr->client,
	                 &(struct client_settings){
	                         .resolvers = conf->resolvers.at,
	                         .resolver_count = conf->resolvers.count,
	                         .rlocs = conf->rlocs.at,
	                         .rloc_count = conf->rlocs.count,
	                         .itr_id = conf->itr_id ? conf->itr_id : get_u32(&id),
	                         .cache_size = conf->cache_size,
	                         .etr_widest = {conf->etr_widest[0], conf->etr_widest[1]},
	                 });
	servers_configure(itr);
	prime_configure(itr);
	if (!old || old == conf)
		return;
	solicit_changes(itr, old);
	/* What the old configuration ignored, the resolvers may be keeping back as a repeat. */
	listener_new_epoch(itr);
}

void itr_clear(struct itr *itr)
{
	prime_forget(itr);
	return_path_forget(itr);
	listener_new_epoch(itr);
	client_clear(itr->client);
}

void itr_count_unreadable(struct itr *itr, const struct reader *r, const struct addr *from)
{
	if (r->status != WIRE_UNSUPPORTED) {
		itr->counters.malformed++;
		return;
	}
	itr->counters.unsupported++;
	log_limited(LEVEL_WARNING, "dropped a message from %s: unknown address family or LCAF",
	            ADDR_TEXT(from));
}

static void receive_reply(struct itr *itr, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply reply;

	if (!map_reply_parse(&r, &reply))
		itr_count_unreadable(itr, &r, &datagram->from.addr);
	else if (!reply.probe || !probes_answered(itr, reply.nonce))
		client_take_reply(itr->client, datagram, &reply);
}

void itr_receive(struct itr *itr, const struct datagram *datagram)
{
	switch (lisp_type(datagram->data, datagram->len)) {
	case LISP_MAP_REPLY:
		receive_reply(itr, datagram);
		break;
	case LISP_MAP_REQUEST:
	case LISP_ECM:
		etr_receive(itr, datagram);
		break;
	case LISP_MAP_NOTIFY:
		servers_receive(itr, datagram);
		break;
	case LISP_EXTENSION:
		itr->counters.unexpected += !client_receive(itr->client, datagram);
		break;
	case LISP_MAP_REGISTER:
	case LISP_MAP_NOTIFY_ACK:
		itr->counters.unexpected++;
		break;
	default:
		itr->counters.malformed++;
	}
}

void itr_receive_trigger(struct itr *itr, const struct datagram *datagram)
{
	listener_receive(itr, datagram);
}

void itr_receive_served(struct itr *itr, const struct datagram *datagram)
{
	serve_receive(itr, datagram);
}

bool itr_wind_down(struct itr *itr)
{
	return servers_withdraw(itr);
}

void itr_stats(const struct itr *itr, struct stats *stats)
{
	const struct itr_counters *counters = &itr->counters;

	client_stats(itr->client, stats);
	ITR_COUNTERS(COUNTER_REPORT)
	servers_stats(itr, stats);
}
