/* Joins the parts: hands on what the mapping client observes, and what the control port hears. */
#include "itr-listener/itr.h"

#include <openssl/sha.h>
#include <stdlib.h>
#include <unistd.h>

#include "itr-listener/serve.h"
#include "itr-listener/sidecar/prime.h"
#include "itr-listener/trigger/listener.h"
#include "itr-listener/trigger/return_path.h"
#include "itr-listener/waiters.h"
#include "router/control/direct.h"
#include "router/control/etr.h"
#include "router/control/probe.h"
#include "router/control/senders.h"
#include "router/control/servers.h"
#include "router/control/solicit.h"

#include "lisp/unsupported.h"
#include "mapping-client/cache/store.h"
#include "wire/reply.h"

#define HOST_NAME_SIZE 256

static void report_change(const struct itr *itr, const struct prefix *eid,
                          const struct cache_entry *entry)
{
	if (!entry) {
		ENV_EVENT(&itr->env, "removed", "{ss}", "eid", PREFIX_TEXT(eid));
		return;
	}
	const struct locset *set = entry->locators;

	ENV_EVENT(&itr->env, "mapping", "{ss ss ss so}", "eid", PREFIX_TEXT(eid), "origin",
	          origin_name(entry->origin), "action", action_name(entry->action, set != NULL),
	          "locators", locators_json(set ? set->at : NULL, set ? set->count : 0));
}

static void mapping_arrived(const struct itr *itr, const struct prefix *eid)
{
	if (itr->env.ports->mapping_arrived)
		itr->env.ports->mapping_arrived(itr->env.ctx, eid);
}

static void on_changed(void *ctx, const struct prefix *eid, struct cache_entry *entry, bool altered)
{
	struct itr *itr = ctx;

	env_recheck(&itr->env, eid);
	cache_store_changed(itr->store, eid, altered);
	report_change(itr, eid, entry);
	if (entry) {
		away_learn(itr->away, eid);
		mapping_arrived(itr, eid);
	}
	if (entry && entry->used && altered)
		probes_watch(itr->probes, entry);
	prime_changed(itr->prime, eid, entry, altered);
}

static void on_requested(void *ctx, const struct prefix *host, const struct name *name,
                         enum origin origin, const struct addr *resolver)
{
	const struct itr *itr = ctx;

	ENV_EVENT(&itr->env, "request", "{ss ss ss}", host ? "eid" : "name",
	          host ? PREFIX_TEXT(host) : NAME_TEXT(name), "origin", origin_name(origin),
	          "resolver", ADDR_TEXT(resolver));
}

static void on_settled(void *ctx, const struct prefix *host)
{
	struct itr *itr = ctx;

	away_learn(itr->away, host);
	env_recheck(&itr->env, host);
	/* A reply can also bring back a wider entry, by removing the hole that hid it here. */
	if (cache_lookup(itr->cache, host))
		mapping_arrived(itr, host);
	waiters_wake(itr->waiters, host);
}

static bool on_wanted(void *ctx, const struct prefix *eid)
{
	return site_is_remote(((const struct itr *)ctx)->env.conf, eid);
}

static void on_named(void *ctx, const struct prefix *subnet, struct cache_entry *entry)
{
	listener_named(((struct itr *)ctx)->listener, subnet, entry);
}

static void on_in_use(void *ctx, struct cache_entry *entry)
{
	probes_in_use(((struct itr *)ctx)->probes, entry);
}

static void on_retrieved(void *ctx, const char *resolver)
{
	ENV_EVENT(&((struct itr *)ctx)->env, "retrieved", "{ss}", "resolver", resolver);
}

static void on_unanswered(void *ctx, const struct endpoint *server)
{
	uplinks_doubt(((struct itr *)ctx)->uplinks, server, NULL);
}

static void on_server_back(void *ctx, const struct addr *server)
{
	servers_hasten(((struct itr *)ctx)->servers, server);
}

static const struct client_observer observer = {on_changed,   on_requested,  on_settled,
                                                on_wanted,    on_named,      on_in_use,
                                                on_retrieved, on_unanswered, on_server_back};

static void site_changed(const struct itr *itr)
{
	if (itr->env.ports->site_changed)
		itr->env.ports->site_changed(itr->env.ctx);
	env_recheck(&itr->env, NULL);
}

static void on_moved(void *ctx, const struct prefix *eid, bool away)
{
	struct itr *itr = ctx;

	if (itr->env.ports->hosts_moved)
		itr->env.ports->hosts_moved(itr->env.ctx, eid, away);
	env_recheck(&itr->env, eid);
	site_changed(itr);
	solicit_announce(itr->solicitor, eid);
}

static void on_lan_changed(void *ctx, const struct prefix *eid)
{
	struct itr *itr = ctx;

	itr->lans_changed = true;
	solicit_announce(itr->solicitor, eid);
}

/* Hands the configuration, and our locators as they are now, to the parts that talk to servers. */
static void configure_peers(struct itr *itr)
{
	const struct itr_conf *conf = itr->env.conf;
	struct reader id = reader_of(itr->env.id.xtr, sizeof(itr->env.id.xtr));
	struct client_settings settings = {
	        .resolvers = conf->resolvers.at,
	        .resolver_count = conf->resolvers.count,
	        .itr_id = conf->itr_id ? conf->itr_id : get_u32(&id),
	        .cache_size = conf->cache_size,
	        .etr_widest = {conf->etr_widest[0], conf->etr_widest[1]},
	        .id = itr->env.id,
	};

	settings.rlocs = uplinks_working(itr->uplinks, &settings.rloc_count);
	client_configure(itr->client, &settings);
	servers_configure(itr->servers);
	site_changed(itr);
}

static void on_uplinks_changed(void *ctx)
{
	struct itr *itr = ctx;

	configure_peers(itr);
	client_hasten(itr->client);
	servers_hasten(itr->servers, NULL);
	probes_hasten(itr->probes);
	solicit_announce(itr->solicitor, NULL);
}

void itr_links_changed(struct itr *itr)
{
	if (!itr->env.conf)
		return;
	itr->lans_changed = false;
	database_survey(itr->database, on_lan_changed, itr);
	if (uplinks_survey(itr->uplinks))
		on_uplinks_changed(itr);
	else if (itr->lans_changed)
		configure_peers(itr);
}

struct itr *itr_new(struct net *net, struct daemon *daemon, const struct itr_ports *ports,
                    void *ctx)
{
	struct itr *itr = NEW(struct itr);
	const struct itr_env *env = &itr->env;

	itr->env = (struct itr_env){net, ports, ctx, daemon, &itr->counters};
	itr->client = client_new(net, &observer, itr);
	client_count_unsupported(itr->client, &itr->counters.unsupported);
	itr->cache = client_cache(itr->client);
	itr->store = cache_store_new(itr->cache);
	itr->waiters = waiters_new(itr->client);
	itr->uplinks = uplinks_new(env, on_uplinks_changed, itr);
	itr->database = database_new(env, itr->uplinks);
	itr->away = away_new(env, itr->client, on_moved, itr);
	itr->senders = senders_new(env, itr->client);
	itr->probes = probes_new(env, itr->client, itr->uplinks);
	itr->solicitor = solicit_new(env, itr->client, itr->probes);
	itr->servers = servers_new(env, itr->client, itr->solicitor, itr->database, itr->away);
	itr->return_path = return_path_new(env, itr->client, itr->probes);
	itr->etr = etr_new(env, itr->probes, itr->solicitor, itr->return_path, itr->database,
	                   itr->away, itr->servers);
	itr->prime = prime_new(env, itr->client);
	itr->learnt = learnt_new(net->clock, false);
	itr->listener = listener_new(env, itr->client, itr->waiters, itr->return_path, itr->learnt,
	                             (struct warmer){prime_early, prime_want, itr->prime});
	itr->serve = serve_new(env, itr->client, itr->waiters, prime_served, itr->prime);
	return itr;
}

/* The waiters and the sidecar go first: they release held answers through the listener. */
void itr_free(struct itr *itr)
{
	waiters_free(itr->waiters);
	prime_free(itr->prime);
	free(itr->serve);
	servers_free(itr->servers);
	solicit_free(itr->solicitor);
	free(itr->etr);
	free(itr->return_path);
	probes_free(itr->probes);
	free(itr->senders);
	away_free(itr->away);
	database_free(itr->database);
	uplinks_free(itr->uplinks);
	listener_free(itr->listener);
	learnt_free(itr->learnt);
	cache_store_free(itr->store);
	client_free(itr->client);
	free(itr);
}

/* An interface's address changes, and two routers' interfaces may be called alike. */
static void put_host_name(struct writer *w)
{
	char name[HOST_NAME_SIZE] = "";
	char *machine = text_load("/etc/machine-id", HOST_NAME_SIZE / 2, &(struct error){0});

	gethostname(name, sizeof(name) - 1);
	put_bytes(w, name, strlen(name));
	if (machine)
		put_bytes(w, machine, strlen(machine));
	free(machine);
}

/* The same after a restart, without a file to keep, and different on each router. */
static void derive_identity(struct itr *itr, const struct itr_conf *conf)
{
	uint8_t seed[CONF_PATH_SIZE + 2 * HOST_NAME_SIZE], digest[SHA256_DIGEST_LENGTH];
	struct writer w = WRITER_OF(seed);
	struct addr addr = direct_own_locator(&itr->env);

	put_u32(&w, conf->itr_id);
	if (!conf->itr_id) {
		if (conf->listed_rlocs.count && *conf->listed_rlocs.at->interface)
			put_host_name(&w);
		else
			put_bytes(&w, &addr, sizeof(addr));
		put_bytes(&w, conf->path, strlen(conf->path));
	}
	SHA256(seed, w.len, digest);
	memcpy(itr->env.id.xtr, digest, sizeof(itr->env.id.xtr));
}

void itr_configure(struct itr *itr, const struct itr_conf *conf)
{
	const struct itr_conf *old = itr->env.conf;

	itr->env.conf = conf;
	if (!old)
		derive_identity(itr, conf);
	database_survey(itr->database, on_lan_changed, itr);
	if (uplinks_survey(itr->uplinks) && old)
		on_uplinks_changed(itr);
	else
		configure_peers(itr);
	away_configure(itr->away);
	prime_configure(itr->prime);
	learnt_configure(itr->learnt, conf->learnt_names, conf->daemon.state_dir);
	cache_store_configure(itr->store, conf->daemon.state_dir);
	if (!old || old == conf)
		return;
	solicit_changes(itr->solicitor, old);
	/* Resolvers suppress repeated triggers, even those that the old configuration ignored. */
	listener_new_epoch(itr->listener);
}

void itr_clear(struct itr *itr)
{
	prime_forget(itr->prime);
	return_path_forget(itr->return_path);
	listener_new_epoch(itr->listener);
	client_clear(itr->client);
	cache_store_changed(itr->store, NULL, true);
}

static void receive_reply(struct itr *itr, const struct datagram *datagram)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct map_reply reply;

	if (!map_reply_parse(&r, &reply)) {
		incoming_unreadable(&itr->env, &r, &datagram->from.addr);
		exchanges_answer(client_exchanges(itr->client), reply.nonce, NULL,
		                 &datagram->from.addr);
		return;
	}
	unsupported_skipped(&itr->counters.unsupported, reply.records.skipped,
	                    &datagram->from.addr);
	if (!uplinks_answered(itr->uplinks, reply.nonce) &&
	    (!reply.probe || !probes_answered(itr->probes, &reply)))
		client_take_reply(itr->client, datagram, &reply);
}

/* One server may be both our Map-Server and our Map-Resolver, or feed the mirror that is. */
static void receive_notice(struct itr *itr, const struct datagram *datagram)
{
	bool registered = servers_take_notice(itr->servers, datagram);

	if (!client_take_notice(itr->client, datagram) && !registered)
		return;
	itr->counters.restart_notices++;
	client_hasten(itr->client);
}

void itr_receive(struct itr *itr, const struct datagram *datagram)
{
	switch (lisp_type(datagram->data, datagram->len)) {
	case LISP_MAP_REPLY:
		receive_reply(itr, datagram);
		break;
	case LISP_MAP_REQUEST:
	case LISP_ECM:
		etr_receive(itr->etr, datagram);
		break;
	case LISP_MAP_NOTIFY:
		if (!client_take_notify(itr->client, datagram))
			servers_receive(itr->servers, datagram);
		break;
	case LISP_EXTENSION:
		if (lisp_subtype(datagram->data, datagram->len) == LISP_SUBTYPE_NOTICE)
			receive_notice(itr, datagram);
		else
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
	listener_receive(itr->listener, datagram);
}

void itr_receive_served(struct itr *itr, const struct datagram *datagram)
{
	if (serve_is_trigger(itr->env.conf, datagram))
		listener_receive(itr->listener, datagram);
	else
		serve_receive(itr->serve, datagram);
}

bool itr_wind_down(struct itr *itr)
{
	database_close(itr->database);

	bool withdrawn = servers_withdraw(itr->servers);

	return solicit_farewell(itr->solicitor) && withdrawn;
}
