#include "itr-listener/xtr/servers.h"

#include <stdlib.h>
#include <strings.h>

#include "base/log.h"
#include "itr-listener/xtr/solicit.h"
#include "lisp/channel.h"
#include "mapping-client/registrar/registrar.h"

/* How long a Map-Server that is no longer configured gets to hear our withdrawals. */
#define FAREWELL (2 * SECOND)

struct server {
	struct link link;
	struct itr *itr;
	char host[CONF_TEXT_SIZE];
	struct addr addr;
	struct registrar *registrar;
	struct timer farewell;
};

struct servers {
	struct link all;
	struct registrar_counters counters;
	bool withdrawing;
};

static void on_accepted(void *ctx, const struct prefix *eid)
{
	struct server *server = ctx;

	ITR_EVENT(server->itr, "registered", "{ss ss}", "eid", PREFIX_TEXT(eid), "server",
	          server->host);
	solicit_registered(server->itr);
}

static void on_rejected(void *ctx, const struct prefix *eid, unsigned reason)
{
	struct server *server = ctx;

	log_limited(LEVEL_WARNING, "Map-Server %s rejected %s: %s", server->host, PREFIX_TEXT(eid),
	            rejection_text(reason));
	ITR_EVENT(server->itr, "rejected", "{ss ss ss}", "eid", PREFIX_TEXT(eid), "server",
	          server->host, "reason", rejection_text(reason));
}

static void on_notified(void *ctx, const struct record *record)
{
	struct itr *itr = ((struct server *)ctx)->itr;
	const struct cache_entry *entry = cache_lookup(itr->cache, &record->eid);

	ITR_EVENT(itr, "notified", "{ss so}", "eid", PREFIX_TEXT(&record->eid), "locators",
	          locators_json(record->locators, record->locator_count));
	if (entry)
		client_refresh(itr->client, entry, true);
}

static const struct registrar_observer observer = {on_accepted, on_rejected, on_notified};

static void server_free(void *ctx)
{
	struct server *server = ctx;

	timer_stop(&server->farewell);
	registrar_free(server->registrar);
	list_remove(&server->link);
	free(server);
}

static struct server *find(const struct itr *itr, const char *host)
{
	LIST_EACH (struct server, server, &itr->servers->all, link)
		if (strcasecmp(server->host, host) == 0)
			return server;
	return NULL;
}

static bool is_configured(const struct itr *itr, const char *host)
{
	CONF_EACH (const struct server_conf, conf, itr->conf->servers)
		if (strcasecmp(conf->host, host) == 0)
			return true;
	return false;
}

static bool is_ours(void *ctx, const struct prefix *eid)
{
	return tree_find(&((const struct itr *)ctx)->conf->site, eid) != NULL;
}

static void configure_one(struct itr *itr, const struct server_conf *conf)
{
	struct server *server = find(itr, conf->host);
	struct tree_walk walk;
	struct record record;

	if (!server) {
		server = NEW(struct server);
		server->itr = itr;
		memcpy(server->host, conf->host, sizeof(server->host));
		server->registrar = registrar_new(itr->net, &itr->id, &observer, server,
		                                  &itr->servers->counters);
		timer_init(&server->farewell, itr->net->clock, server_free, server);
		list_append(&itr->servers->all, &server->link);
	}
	timer_stop(&server->farewell);
	itr->net->host(itr->net, conf->host, &server->addr);
	if (server->addr.afi == AFI_NONE)
		return;
	registrar_configure(server->registrar, conf, &server->addr);
	TREE_EACH (const struct site_mapping, mapping, &itr->conf->site, NULL, walk) {
		site_record(itr->conf, mapping, &record);
		registrar_set(server->registrar, &record);
	}
	registrar_prune(server->registrar, is_ours, itr);
}

void servers_configure(struct itr *itr)
{
	if (itr->servers->withdrawing)
		return;
	LIST_EACH (struct server, server, &itr->servers->all, link) {
		if (is_configured(itr, server->host) || timer_running(&server->farewell))
			continue;
		registrar_prune(server->registrar, NULL, NULL);
		timer_start(&server->farewell, FAREWELL);
	}
	CONF_EACH (const struct server_conf, conf, itr->conf->servers)
		configure_one(itr, conf);
}

void servers_receive(struct itr *itr, const struct datagram *datagram)
{
	LIST_EACH (struct server, server, &itr->servers->all, link)
		if (server->addr.afi != AFI_NONE && registrar_receive(server->registrar, datagram))
			return;
	itr->counters.unexpected++;
}

bool servers_withdraw(struct itr *itr)
{
	bool done = true;

	LIST_EACH (struct server, server, &itr->servers->all, link) {
		if (!itr->servers->withdrawing)
			registrar_prune(server->registrar, NULL, NULL);
		done &= !registrar_status(server->registrar).unsent;
	}
	itr->servers->withdrawing = true;
	return done;
}

void servers_stats(const struct itr *itr, struct stats *stats)
{
	const struct registrar_counters *counters = &itr->servers->counters;

	REGISTRAR_COUNTERS(COUNTER_REPORT)
}

json_t *servers_describe(const struct itr *itr, size_t index)
{
	const struct server *server = index < itr->conf->servers.count
	                                      ? find(itr, itr->conf->servers.at[index].host)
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

void servers_open(struct itr *itr)
{
	itr->servers = NEW(struct servers);
	list_init(&itr->servers->all);
}

void servers_close(struct itr *itr)
{
	LIST_EACH (struct server, server, &itr->servers->all, link)
		server_free(server);
	free(itr->servers);
}
