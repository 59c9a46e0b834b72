#include <stdlib.h>

#include "mapping-server/parts.h"
#include "mapping-server/publish/subscribers.h"
#include "mapping-server/publish/xtr_notify.h"
#include "mapping-server/register/moves/moves.h"
#include "mapping-server/resolve/recall.h"

static void table_changed(void *ctx, const struct table_change *change)
{
	struct server *server = ctx;

	server->env.counters.mapping_changes += change->record_changed;
	/* A reliable session is silent, but while one is up we are not cut off. */
	if (!change->mapping && change->by->kind == OWNER_ETR &&
	    !server->registration->session_count)
		startup_lost(&server->startup, change->by->site);
	if (change->mapping && change->by->site && change->by->site->mappings == 1)
		mirrors_vet_soon(&server->mirrors, change->by->site);
	if (change->by->kind == OWNER_ETR)
		startup_changed(&server->startup, change->by->site, !change->before.present);
	revocations_changed(&server->revocations, change);
	show_change(*server->env.control, change);
	registration_changed(server->registration, change);
	publisher_changed(&server->publisher, change);
}

/* Something that requests, retrievals and subscribers were waiting for has happened. */
static void progress(void *ctx)
{
	struct server *server = ctx;

	map_resolver_release(&server->resolver);
	publisher_release(&server->publisher);
}

static bool subscribe(void *ctx, const struct datagram *datagram, const struct map_request *request,
                      uint16_t port)
{
	struct server *server = ctx;

	return xtrs_take_request(&server->publisher, &server->resolver, datagram, request, port);
}

struct server *server_new(struct net *net, struct dns *dns, struct control *const *control)
{
	static struct control *const no_control = NULL;
	struct server *server = NEW(struct server);

	server->env = (struct server_env){net, .control = control ? control : &no_control};
	table_init(&server->table, net->clock, &server->sites, table_changed, server);
	server->env.revocations = &server->revocations;
	server->notifier.env = &server->env;
	revocations_init(&server->revocations, &server->notifier, &server->sites);
	startup_init(&server->startup, &server->notifier, &server->sites, &server->table.tree,
	             progress, server);
	server->registration =
	        registration_new(&server->env, &server->sites, &server->table, &server->startup);
	mirrors_init(&server->mirrors, &server->env, &server->table, progress, server);
	server->mirrors.counters.unsupported = &server->env.counters.unsupported;
	map_resolver_init(&server->resolver, &server->env, &server->sites, &server->table,
	                  &server->names, &server->startup, &server->mirrors, dns);
	server->resolver.subscribe = subscribe;
	server->resolver.subscribe_ctx = server;
	publisher_init(&server->publisher, &server->env, &server->sites, &server->table,
	               &server->names, &server->startup, &server->mirrors, dns);
	server_store_init(&server->store, &server->env, server->registration, &server->publisher);
	arrivals_init(&server->arrivals, &server->env, server->registration, &server->publisher);
	return server;
}

void server_free(struct server *server)
{
	if (!server)
		return;
	map_resolver_clear(&server->resolver);
	publisher_clear(&server->publisher);
	arrivals_clear(&server->arrivals);
	startup_clear(&server->startup);
	table_clear(&server->table);
	registration_free(server->registration);
	mirrors_clear(&server->mirrors);
	revocations_clear(&server->revocations);
	server_store_clear(&server->store);
	statics_clear(&server->statics, &server->table);
	names_clear(&server->names);
	sites_clear(&server->sites);
	free(server);
}

void server_configure(struct server *server, struct ms_conf *conf)
{
	if (conf == server->env.conf) {
		mirrors_configure(&server->mirrors);
		subscribers_configure(&server->publisher, false);
		return;
	}
	revocations_begin(&server->revocations, server->env.conf, conf);
	server->env.conf = conf;
	server->table.max = conf->max_mappings;
	bool tags_changed = sites_configure(&server->sites, conf);

	server->table.share = MAX(
	        conf->max_mappings / MAX(server->sites.with_prefixes + conf->mirrors.count, 1), 1);
	recall_configure(server->resolver.recall);
	table_review_rlocs(&server->table);
	names_build(&server->names, &server->sites, conf->file);
	connections_configure(&server->publisher);
	registration_configure(server->registration);
	mirrors_configure(&server->mirrors);
	mirrors_vet_all(&server->mirrors);
	subscribers_configure(&server->publisher, tags_changed);
	statics_load(&server->statics, &server->table, conf->file);
	startup_configure(&server->startup);
	revocations_end(&server->revocations);
	server_store_configure(&server->store);
	sites_collect(&server->sites);
	mapfile_free(conf->file);
	conf->file = NULL;
}

struct learnt *server_learnt(struct server *server)
{
	return recall_memory(server->resolver.recall);
}

void server_wind_down(struct server *server)
{
	state_flush(server->env.state);
}

void server_preview(struct server *server, const struct datagram *datagrams, size_t count)
{
	map_resolver_preview(&server->resolver, datagrams, count);
}

void server_accept(struct server *server, struct stream *stream, uint16_t port)
{
	startup_contact(&server->startup);
	arrivals_accept(&server->arrivals, stream, port);
}

void server_receive(struct server *server, const struct datagram *datagram)
{
	unsigned type = lisp_type(datagram->data, datagram->len);

	startup_contact(&server->startup);
	if (type == LISP_MAP_NOTIFY_ACK && xtrs_take_ack(&server->publisher, datagram))
		return;
	if (type == LISP_ECM || type == LISP_MAP_REQUEST)
		map_resolver_receive(&server->resolver, datagram);
	else if (type == LISP_MAP_REGISTER || type == LISP_MAP_NOTIFY_ACK)
		registration_receive(server->registration, datagram);
	else if (lisp_subtype(datagram->data, datagram->len) == LISP_SUBTYPE_NOTICE)
		server->env.counters.notices_dropped +=
		        !moves_take_disclaim(server->registration, datagram) &&
		        !revocations_take_answer(&server->revocations, datagram) &&
		        !mirrors_take_notice(&server->mirrors, datagram);
	else if (subscribe_receive(&server->publisher, datagram))
		return;
	else if (!type)
		server->env.counters.malformed++;
	else if ((type != LISP_MAP_REPLY && type != LISP_EXTENSION) ||
	         !mirrors_receive(&server->mirrors, datagram))
		server->env.counters.unexpected++;
}
