#include "router/control/servers.h"

#include <stdlib.h>
#include <strings.h>

#include "base/daemon/state.h"
#include "base/log.h"
#include "lisp/channel.h"
#include "mapping-client/registrar/registrar.h"

/* How long a Map-Server that is no longer configured gets to hear our withdrawals. */
#define WITHDRAWAL_WAIT (2 * SECOND)
#define UNREGISTERED_AFTER_S 5
/* Messages a second that other people's packets can make us send to each Map-Server. */
#define PROMPTED_RATE 20

struct server {
	struct link link;
	struct servers *servers;
	char host[CONF_TEXT_SIZE];
	struct addr addr;
	uint16_t port;
	struct registrar *registrar;
	struct timer removal, watch;
	unsigned waited; /* seconds in a row with some prefix not accepted */
};

struct servers {
	const struct router_env *env;
	struct client *client;
	struct solicitor *solicitor;
	const struct database *database;
	struct moves *moves;
	struct bucket prompted;
	struct recent prompts;
	struct link all;
	struct registrar_counters counters;
	bool withdrawing;

	struct state_file *file;
	uint64_t nonce; /* the highest that we have used, in case our clock goes back */
	bool loaded, written;
};

static void note_nonce(const struct server *server)
{
	struct servers *servers = server->servers;

	if (registrar_last_nonce(server->registrar) <= servers->nonce)
		return;
	servers->nonce = registrar_last_nonce(server->registrar);
	state_changed(servers->file, 0);
}

static void begin_writing(void *ctx)
{
	((struct servers *)ctx)->written = false;
}

static bool write_nonce(void *ctx, struct writer *entry)
{
	struct servers *servers = ctx;

	if (servers->written)
		return false;
	put_u64(entry, servers->nonce);
	return servers->written = true;
}

static void read_nonce(void *ctx, UNUSED const struct state_header *header, struct reader *entry)
{
	((struct servers *)ctx)->nonce = get_u64(entry);
}

void servers_store_in(struct servers *servers, const char *folder)
{
	state_configure(servers->file, folder);
	if (!servers->loaded)
		state_load(servers->file, NULL);
	servers->loaded = true;
}

void servers_flush(struct servers *servers)
{
	LIST_EACH (const struct server, server, &servers->all, link)
		note_nonce(server);
	if (servers->nonce)
		state_flush(servers->file);
}

static void on_accepted(void *ctx, const struct prefix *eid)
{
	struct server *server = ctx;

	ENV_EVENT(server->servers->env, "registered", "{ss ss}", "eid", PREFIX_TEXT(eid), "server",
	          server->host);
	solicit_registered(server->servers->solicitor);
	client_registered(server->servers->client);
}

static void on_rejected(void *ctx, const struct prefix *eid, unsigned reason)
{
	struct server *server = ctx;

	log_limited(LEVEL_WARNING, "Map-Server %s rejected %s: %s", server->host, PREFIX_TEXT(eid),
	            rejection_text(reason));
	ENV_EVENT(server->servers->env, "rejected", "{ss ss ss}", "eid", PREFIX_TEXT(eid), "server",
	          server->host, "reason", rejection_text(reason));
}

static void on_notified(void *ctx, const struct record *record)
{
	const struct server *server = ctx;
	struct servers *servers = server->servers;
	const struct cache_entry *entry = cache_lookup(client_cache(servers->client), &record->eid);

	ENV_EVENT(servers->env, "notified", "{ss so}", "eid", PREFIX_TEXT(&record->eid), "locators",
	          locators_json(record->locators, record->locator_count));
	if (entry && !locset_matches(entry->locators, record))
		client_doubt_entry(servers->client, entry, DOUBT_CHANGED);
	moves_notified(servers->moves, record, &(struct endpoint){server->addr, server->port});
}

static void on_unanswered(void *ctx, const struct endpoint *server)
{
	client_check_server(((struct server *)ctx)->servers->client, server);
}

static const struct registrar_observer observer = {on_accepted, on_rejected, on_notified,
                                                   on_unanswered};

static void server_free(void *ctx)
{
	struct server *server = ctx;

	timer_stop(&server->removal);
	timer_stop(&server->watch);
	registrar_free(server->registrar);
	list_remove(&server->link);
	free(server);
}

/* Over UDP a server gives no reason, so we can only say what to suspect. */
static void watch_registration(void *ctx)
{
	struct server *server = ctx;
	struct registrar_status status = registrar_status(server->registrar);

	timer_start(&server->watch, SECOND);
	note_nonce(server);
	if (!server->addr.afi || status.waiting || status.rejected) {
		if (++server->waited == UNREGISTERED_AFTER_S)
			log_line(LEVEL_WARNING, "not registered with Map-Server %s: %s",
			         server->host,
			         !server->addr.afi ? "its name does not resolve"
			         : status.rejected ? "it has rejected some of our prefixes"
			         : status.accepted ? "some prefixes go unconfirmed; are they in "
			                             "the site's prefixes there?"
			                           : "no answer; suspect the key or algorithm, the "
			                             "site's prefixes or rlocs there, or a "
			                             "firewall on UDP port 4342");
		return;
	}
	if (server->waited >= UNREGISTERED_AFTER_S && status.accepted)
		log_line(LEVEL_INFO, "registered with Map-Server %s", server->host);
	server->waited = 0;
}

static struct server *find(const struct servers *servers, const char *host)
{
	LIST_EACH (struct server, server, &servers->all, link)
		if (strcasecmp(server->host, host) == 0)
			return server;
	return NULL;
}

static bool is_configured(const struct servers *servers, const char *host)
{
	CONF_EACH (const struct server_conf, conf, servers->env->site->servers)
		if (strcasecmp(conf->host, host) == 0)
			return true;
	return false;
}

static bool is_ours(void *ctx, const struct prefix *eid)
{
	const struct servers *servers = ctx;

	return database_offers(servers->database, tree_find(&servers->env->site->mappings, eid));
}

static void configure_one(struct servers *servers, const struct server_conf *conf)
{
	struct server *server = find(servers, conf->host);
	struct tree_walk walk;
	struct record record;

	if (!server) {
		server = NEW(struct server);
		server->servers = servers;
		memcpy(server->host, conf->host, sizeof(server->host));
		server->registrar = registrar_new(servers->env->net, &servers->env->id, &observer,
		                                  server, &servers->counters);
		registrar_skip_nonces(server->registrar, servers->nonce);
		timer_init(&server->removal, servers->env->net->clock, server_free, server);
		timer_init(&server->watch, servers->env->net->clock, watch_registration, server);
		timer_start(&server->watch, SECOND);
		list_append(&servers->all, &server->link);
	}
	timer_stop(&server->removal);
	server->port = (uint16_t)conf->port;
	servers->env->net->host(servers->env->net, conf->host, &server->addr);
	if (server->addr.afi == AFI_NONE)
		return;
	registrar_configure(server->registrar, conf, &server->addr);
	TREE_EACH (const struct site_mapping, mapping, &servers->env->site->mappings, NULL, walk) {
		database_record(servers->database, mapping, &record);
		if (database_offers(servers->database, mapping))
			registrar_set(server->registrar, &record);
	}
	registrar_prune(server->registrar, is_ours, servers);
}

void servers_configure(struct servers *servers)
{
	if (servers->withdrawing)
		return;
	LIST_EACH (struct server, server, &servers->all, link) {
		if (is_configured(servers, server->host) || timer_running(&server->removal))
			continue;
		registrar_prune(server->registrar, NULL, NULL);
		timer_start(&server->removal, WITHDRAWAL_WAIT);
	}
	CONF_EACH (const struct server_conf, conf, servers->env->site->servers)
		configure_one(servers, conf);
}

void servers_receive(struct servers *servers, const struct datagram *datagram)
{
	const struct server *sender = NULL;

	/* The port matters only to tell apart two Map-Servers that share an address. */
	LIST_EACH (struct server, server, &servers->all, link)
		if (addr_equal(&server->addr, &datagram->from.addr) &&
		    (!sender || server->port == datagram->from.port))
			sender = server;
	if (!sender || !registrar_receive(sender->registrar, datagram))
		servers->env->counters->unexpected++;
}

bool servers_take_notice(struct servers *servers, const struct datagram *datagram)
{
	LIST_EACH (struct server, server, &servers->all, link)
		if (server->addr.afi && !registrar_take_nonce(server->registrar, datagram) &&
		    registrar_take_notice(server->registrar, datagram))
			return true;
	return false;
}

void servers_hasten(struct servers *servers, const struct addr *back)
{
	LIST_EACH (struct server, server, &servers->all, link)
		if (server->addr.afi && (!back || addr_equal(back, &server->addr)))
			registrar_hasten(server->registrar);
}

static bool may_prompt(struct servers *servers, const struct prefix *eid)
{
	usec now = env_now(servers->env);

	return recent_take(&servers->prompts, hash_prefix(map_seed(), eid), now, SECOND) &&
	       bucket_take(&servers->prompted, now, PROMPTED_RATE);
}

void servers_disclaim(struct servers *servers, const struct prefix *host)
{
	const struct tree *site = &servers->env->site->mappings;
	struct prefix at = *host;

	for (const struct site_mapping *own = tree_match(site, &at); own;
	     own = tree_parent(site, &at)) {
		if (database_offers(servers->database, own))
			return;
		at = tree_prefix(&own->node);
	}
	if (!may_prompt(servers, host))
		return;
	LIST_EACH (struct server, server, &servers->all, link)
		if (server->addr.afi)
			registrar_disclaim(server->registrar, host);
}

void servers_inquire(struct servers *servers, const struct prefix *host)
{
	const struct site_mapping *own = tree_match(&servers->env->site->mappings, host);
	struct prefix eid = own ? tree_prefix(&own->node) : *host;

	if (!own || !may_prompt(servers, &eid))
		return;
	LIST_EACH (struct server, server, &servers->all, link)
		registrar_renew(server->registrar, &eid);
}

static const struct site_mapping *first_offered(const struct servers *servers, uint32_t iid)
{
	struct tree_walk walk;

	for (unsigned afi = AFI_IPV4; afi <= AFI_IPV6; afi++) {
		struct prefix all = {iid, {(uint8_t)afi}};

		TREE_EACH (const struct site_mapping, own, &servers->env->site->mappings, &all,
		           walk)
			if (database_offers(servers->database, own))
				return own;
	}
	return NULL;
}

bool servers_introduce(struct servers *servers, uint32_t iid)
{
	const struct site_mapping *own = first_offered(servers, iid);

	if (!own || servers->withdrawing || list_empty(&servers->all))
		return false;
	struct prefix eid = tree_prefix(&own->node);

	if (may_prompt(servers, &eid))
		LIST_EACH (struct server, server, &servers->all, link)
			registrar_confirm(server->registrar, &eid);
	return true;
}

bool servers_withdraw(struct servers *servers)
{
	bool done = true;

	LIST_EACH (struct server, server, &servers->all, link) {
		if (!servers->withdrawing)
			registrar_prune(server->registrar, NULL, NULL);
		done &= !registrar_status(server->registrar).unsent;
	}
	servers->withdrawing = true;
	return done;
}

void servers_stats(const struct servers *servers, struct stats *stats)
{
	const struct registrar_counters *counters = &servers->counters;

	REGISTRAR_COUNTERS(COUNTER_REPORT)
}

json_t *servers_describe(const struct servers *servers, size_t index)
{
	const struct server *server =
	        index < servers->env->site->servers.count
	                ? find(servers, servers->env->site->servers.at[index].host)
	                : NULL;

	if (!server)
		return NULL;
	struct registrar_status status = registrar_status(server->registrar);
	bool resolved = server->addr.afi != AFI_NONE;
	json_t *row = json_pack("{ss ss ss}", "role", "map-server", "address",
	                        resolved ? ADDR_TEXT(&server->addr) : server->host, "state",
	                        !resolved         ? "unresolved"
	                        : status.waiting  ? "registering"
	                        : status.accepted ? "registered"
	                                          : "rejected");

	registrar_describe(server->registrar, row);
	return row;
}

struct servers *servers_new(const struct router_env *env, struct client *client,
                            struct solicitor *solicitor, const struct database *database,
                            struct moves *moves)
{
	static const struct state_format format = {"nonce", 1, begin_writing, write_nonce,
	                                           read_nonce};
	struct servers *servers = NEW(struct servers);

	*servers = (struct servers){env, client, solicitor, database, moves};
	servers->counters.unsupported = &env->counters->unsupported;
	servers->file = state_new(env->net->clock, &format, servers);
	list_init(&servers->all);
	return servers;
}

void servers_free(struct servers *servers)
{
	LIST_EACH (struct server, server, &servers->all, link)
		server_free(server);
	state_free(servers->file);
	free(servers);
}
