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

#include "mapping-client/cache/store.h"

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

static void on_changed(void *ctx, const struct prefix *eid, struct cache_entry *entry, bool altered)
{
	struct itr *itr = ctx;

	cache_store_changed(itr->store, eid, altered);
	report_change(itr, eid, entry);
	control_plane_cache_changed(itr->xtr, eid, entry, altered);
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

	control_plane_lookup_settled(itr->xtr, host);
	waiters_wake(itr->waiters, host);
}

static bool on_wanted(void *ctx, const struct prefix *eid)
{
	return site_is_remote(&((const struct itr *)ctx)->env.conf->site, eid);
}

static void on_named(void *ctx, const struct prefix *subnet, struct cache_entry *entry)
{
	listener_named(((struct itr *)ctx)->listener, subnet, entry);
}

static void on_in_use(void *ctx, struct cache_entry *entry)
{
	probes_in_use(((struct itr *)ctx)->xtr->probes, entry);
}

static void on_retrieved(void *ctx, const char *resolver)
{
	ENV_EVENT(&((struct itr *)ctx)->env, "retrieved", "{ss}", "resolver", resolver);
}

static void on_unanswered(void *ctx, const struct endpoint *server)
{
	uplinks_test(((struct itr *)ctx)->xtr->uplinks, server, NULL);
}

static void on_server_back(void *ctx, const struct addr *server)
{
	struct itr *itr = ctx;

	servers_hasten(itr->xtr->servers, server);
	/* The triggers of the outage came to nothing, so the resolvers should send them again. */
	listener_new_epoch(itr->listener);
}

static bool on_refused(void *ctx, const struct prefix *host)
{
	return servers_introduce(((struct itr *)ctx)->xtr->servers, host->iid);
}

static const struct client_observer observer = {
        on_changed, on_requested, on_settled,    on_wanted,      on_named,
        on_in_use,  on_retrieved, on_unanswered, on_server_back, on_refused};

static void configure_client(void *ctx)
{
	struct itr *itr = ctx;
	const struct itr_conf *conf = itr->env.conf;
	const struct xtr_id *id = &itr->xtr->env.id;
	struct reader r = reader_of(id->xtr, sizeof(id->xtr));
	struct client_settings settings = {
	        .resolvers = conf->site.resolvers.at,
	        .resolver_count = conf->site.resolvers.count,
	        .itr_id = conf->itr_id ? conf->itr_id : get_u32(&r),
	        .cache_size = conf->cache_size,
	        .etr_widest = {conf->etr_widest[0], conf->etr_widest[1]},
	        .id = *id,
	};

	settings.rlocs = uplinks_working(itr->xtr->uplinks, &settings.rloc_count);
	client_configure(itr->client, &settings);
}

static void on_announced(void *ctx, const struct prefix *theirs)
{
	return_path_fetch(((struct itr *)ctx)->return_path, theirs);
}

static const struct control_plane_owner owner = {configure_client, on_announced};

struct itr *itr_new(struct net *net, struct daemon *daemon, const struct itr_ports *ports,
                    void *ctx)
{
	struct itr *itr = NEW(struct itr);
	const struct itr_env *env = &itr->env;

	itr->client = client_new(net, &observer, itr);
	itr->xtr = control_plane_new(net, daemon, itr->client, &owner, itr);
	itr->env =
	        (struct itr_env){net, ports, ctx, daemon, &itr->counters, .router = &itr->xtr->env};
	itr->cache = client_cache(itr->client);
	itr->store = cache_store_new(itr->cache);
	itr->waiters = waiters_new(itr->client);
	itr->return_path = return_path_new(env, itr->client, itr->xtr->probes);
	itr->prime = prime_new(env, itr->client);
	itr->learnt = learnt_new(net->clock, false);
	itr->listener = listener_new(env, itr->client, itr->waiters, itr->return_path, itr->learnt,
	                             (struct warmer){prime_early, prime_want, prime_is_waited_for,
	                                             prime_fetched, itr->prime});
	itr->serve = serve_new(env, itr->client, itr->waiters, prime_served, itr->prime);
	return itr;
}

/* The waiters and the sidecar go first: they release held answers through the listener. */
void itr_free(struct itr *itr)
{
	waiters_free(itr->waiters);
	prime_free(itr->prime);
	free(itr->serve);
	free(itr->return_path);
	control_plane_free(itr->xtr);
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
	struct addr addr = direct_own_locator(&itr->xtr->env);

	put_u32(&w, conf->itr_id);
	if (!conf->itr_id) {
		if (conf->site.listed_rlocs.count && *conf->site.listed_rlocs.at->interface)
			put_host_name(&w);
		else
			put_bytes(&w, &addr, sizeof(addr));
		put_bytes(&w, conf->path, strlen(conf->path));
	}
	SHA256(seed, w.len, digest);
	memcpy(itr->xtr->env.id.xtr, digest, sizeof(itr->xtr->env.id.xtr));
}

void itr_configure(struct itr *itr, const struct itr_conf *conf)
{
	const struct itr_conf *old = itr->env.conf;

	itr->env.conf = conf;
	itr->xtr->env.site = &conf->site;
	if (!old)
		derive_identity(itr, conf);
	servers_store_in(itr->xtr->servers, conf->daemon.state_dir);
	control_plane_configure(itr->xtr, old ? &old->site : NULL);
	prime_configure(itr->prime);
	listener_host_changed(itr->listener);
	learnt_configure(itr->learnt, conf->learnt_names, conf->daemon.state_dir);
	cache_store_configure(itr->store, conf->daemon.state_dir);
	if (!old) {
		prime_restored(itr->prime);
		/* A site may have been deleted since the cache was stored. */
		client_review(itr->client, NULL);
	}
	/* Resolvers suppress repeated triggers, even those that the old configuration ignored. */
	if (old && old != conf)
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
