/* premap-ms: the server, with sockets and a resolver. */
#include <stdlib.h>

#include "base/net/system_net.h"
#include "base/net/tcp.h"
#include "mapping-server/server.h"

struct program {
	struct system_net *net;
	struct tcp_listener *tcp, *bulk_tcp; /* the second only with a bulk-port of its own */
	struct dns *dns;
	struct server *server;
	struct ms_conf *conf;
};

static void receive(void *ctx, const struct datagram *datagram)
{
	server_receive(((struct program *)ctx)->server, datagram);
}

static void preview(void *ctx, const struct datagram *datagrams, size_t count)
{
	server_preview(ctx, datagrams, count);
}

static void accepted(void *ctx, struct stream *stream)
{
	struct program *program = ctx;

	server_accept(program->server, stream, (uint16_t)program->conf->port);
}

static void bulk_accepted(void *ctx, struct stream *stream)
{
	struct program *program = ctx;

	server_accept(program->server, stream, (uint16_t)program->conf->bulk_port);
}

static void hosts_changed(void *ctx)
{
	struct program *program = ctx;

	server_configure(program->server, program->conf);
}

static void *create(struct daemon *daemon)
{
	struct program *program = NEW(struct program);

	program->net = system_net_new(daemon->loop, receive, hosts_changed, program);
	program->tcp = tcp_listener_new(daemon->loop, accepted, program);
	program->dns = dns_new(daemon->loop);
	program->server = server_new(&program->net->net, program->dns, &daemon->control);
	udp_preview(program->net->udp, preview, program->server);
	return program;
}

static bool listen_tcp(struct tcp_listener *listener, const struct ms_conf *conf, uint32_t port,
                       struct error *error)
{
	struct tcp_peer *peers = NULL;
	size_t count = 0;

	CONF_EACH (const struct site_conf, site, conf->sites)
		for (size_t i = 0; site->tcp.kind != TCP_AUTH_NONE && i < site->rlocs.count; i++)
			*APPEND(peers, count) =
			        (struct tcp_peer){site->rlocs.at[i], site->tcp.auth};
	bool ok = tcp_listen(listener, conf->listen.at, conf->listen.count, (uint16_t)port, peers,
	                     count, error);

	free(peers);
	return ok;
}

static bool open_sockets(struct program *program, const struct ms_conf *conf, struct error *error)
{
	bool apart = conf->bulk.enable && conf->bulk_port != conf->port;

	if (!apart) {
		tcp_listener_free(program->bulk_tcp);
		program->bulk_tcp = NULL;
	} else if (!program->bulk_tcp) {
		program->bulk_tcp = tcp_listener_new(program->net->loop, bulk_accepted, program);
	}
	return udp_bind(program->net->udp, conf->listen.at, conf->listen.count,
	                (uint16_t)conf->port, NULL, error) &&
	       listen_tcp(program->tcp, conf, conf->port, error) &&
	       (!apart || listen_tcp(program->bulk_tcp, conf, conf->bulk_port, error));
}

static bool configure(void *ctx, void *data, struct error *error)
{
	struct program *program = ctx;
	struct ms_conf *conf = data;
	struct error ignored;

	if (program->conf && program->conf->in_file && *conf->mappings && !conf->in_file)
		return mapfile_refuse_emptied(conf->mappings, "remove `mappings`", error);
	if (!open_sockets(program, conf, error) ||
	    !dns_configure(program->dns, &conf->dns, error)) {
		if (program->conf)
			open_sockets(program, program->conf, &ignored);
		return false;
	}
	program->conf = conf;
	hosts_reload(program->net->hosts);
	server_configure(program->server, conf);
	return true;
}

static bool wind_down(void *ctx)
{
	server_wind_down(((struct program *)ctx)->server);
	return true;
}

static void destroy(void *ctx)
{
	struct program *program = ctx;

	learnt_flush(server_learnt(program->server));
	server_free(program->server);
	dns_free(program->dns);
	tcp_listener_free(program->bulk_tcp);
	tcp_listener_free(program->tcp);
	system_net_free(program->net);
	free(program);
}

static void report(void *ctx, struct stats *stats)
{
	struct program *program = ctx;

	server_stats(program->server, stats);
	dns_stats(program->dns, stats);
	stats_counter(stats, "send_failures", "Datagrams that the kernel refused to send", NULL,
	              NULL, udp_send_failures(program->net->udp));
}

static json_t *next_mapping(void *ctx, struct control_cursor *cursor)
{
	return server_next_mapping(((struct program *)ctx)->server, cursor);
}

static json_t *next_site(void *ctx, struct control_cursor *cursor)
{
	return server_next_site(((struct program *)ctx)->server, cursor);
}

static json_t *next_subscriber(void *ctx, struct control_cursor *cursor)
{
	return server_next_subscriber(((struct program *)ctx)->server, cursor);
}

static json_t *next_peer(void *ctx, struct control_cursor *cursor)
{
	return server_next_peer(((struct program *)ctx)->server, cursor);
}

static json_t *next_name(void *ctx, struct control_cursor *cursor)
{
	return learnt_show(server_learnt(((struct program *)ctx)->server), cursor);
}

static void describe(const void *data, FILE *out)
{
	const struct ms_conf *conf = data;

	if (conf->file)
		mapfile_describe(conf->file, out);
}

int main(int argc, char **argv)
{
	static const struct control_command commands[] = {
	        {"show cache", next_mapping},
	        {"show sites", next_site},
	        {"show subscribers", next_subscriber},
	        {"show peers", next_peer},
	        {"show names", next_name},
	        {0},
	};
	static const struct daemon_ops ops = {
	        .name = "premap-ms",
	        .summary = "LISP Map-Server and Map-Resolver",
	        .metrics_prefix = "premap_server_",
	        .schema = &ms_conf_schema,
	        .commands = commands,
	        .stats = report,
	        .describe = describe,
	        .create = create,
	        .configure = configure,
	        .wind_down = wind_down,
	        .destroy = destroy,
	};

	return daemon_main(&ops, argc, argv);
}
