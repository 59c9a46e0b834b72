#include <stdlib.h>

#include "mapping-server/publish/bulk_connection.h"
#include "mapping-server/publish/subscribe.h"
#include "mapping-server/publish/subscriber.h"
#include "mapping-server/resolve/map_resolver.h"
#include "mapping-server/show.h"
#include "mapping-server/mirror.h"

static void table_changed(void *ctx, const struct table_change *change)
{
	struct server *server = ctx;

	server->counters.mapping_changes += change->record_changed;
	show_change(server, change);
	registration_changed(server->registration, change);
	LIST_EACH (struct subscriber, subscriber, &server->subscribers, link)
		push_change(subscriber, change);
}

struct server *server_new(struct net *net, struct dns *dns, struct control *const *control)
{
	static struct control *const no_control = NULL;
	struct server *server = NEW(struct server);

	server->net = net;
	server->dns = dns;
	server->control = control ? control : &no_control;
	list_init(&server->waiting);
	list_init(&server->subscribers);
	list_init(&server->arrivals);
	list_init(&server->connections);
	work_init(&server->work, net->clock);
	table_init(&server->table, net->clock, &server->sites, table_changed, server);
	server->registration =
	        registration_new(net, &server->sites, &server->table, server->control);
	return server;
}

void server_free(struct server *server)
{
	if (!server)
		return;
	requests_clear(server);
	subscribers_clear(server);
	connections_clear(server);
	arrivals_clear(server);
	table_clear(&server->table);
	registration_free(server->registration);
	mirrors_clear(server);
	statics_clear(&server->statics, &server->table);
	names_clear(&server->names);
	sites_clear(&server->sites);
	work_stop(&server->work);
	free(server);
}

void server_configure(struct server *server, struct ms_conf *conf)
{
	if (conf == server->conf) {
		mirrors_configure(server);
		subscribers_configure(server, false);
		return;
	}
	server->conf = conf;
	server->table.max = conf->max_mappings;
	bool tags_changed = sites_configure(&server->sites, conf);

	names_build(&server->names, &server->sites, conf->file);
	connections_configure(server);
	registration_configure(server->registration, conf);
	mirrors_configure(server);
	subscribers_configure(server, tags_changed);
	statics_load(&server->statics, &server->table, conf->file);
	sites_collect(&server->sites);
	if (conf->file)
		mapfile_free(conf->file);
	conf->file = NULL;
}

void server_receive(struct server *server, const struct datagram *datagram)
{
	unsigned type = lisp_type(datagram->data, datagram->len);

	if (type == LISP_ECM || type == LISP_MAP_REQUEST)
		requests_receive(server, datagram);
	else if (type == LISP_MAP_REGISTER || type == LISP_MAP_NOTIFY_ACK)
		registration_receive(server->registration, datagram);
	else if (subscribe_is_request(datagram))
		subscribe_receive(server, datagram);
	else if (!type)
		server->counters.malformed++;
	else if ((type != LISP_MAP_REPLY && type != LISP_EXTENSION) ||
	         !mirrors_receive(server, datagram))
		server->counters.unexpected++;
}
