/* premap-itr: gives the parts their sockets and their router back end. */
#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "base/net/interfaces.h"
#include "base/net/routing.h"
#include "base/net/socket.h"
#include "base/net/system_net.h"
#include "itr-listener/itr.h"
#include "itr-listener/serve.h"
#include "itr-listener/sidecar/socket.h"
#include "itr-listener/trigger/listener.h"
#include "itr-listener/trigger/unicast.h"
#include "lisp/learnt/learnt.h"
#include "lisp/mapfile.h"
#include "mapping-client/cache/store.h"
#include "router/builtin.h"
#include "router/host/guard.h"
#include "router/rlocs.h"
#include "wire/trigger.h"

struct program {
	struct daemon *daemon;
	struct itr *itr;
	struct itr_conf *conf; /* in force; its `rlocs` follow the interfaces */
	struct system_net *net;
	struct udp *triggers, *serve;
	struct udp *own_triggers; /* trigger_own_group on loopback, unless `triggers` has it */
	struct unicast *unicast;
	struct builtin *builtin;
	struct prime_socket *prime;
	struct routing_watch *routing;
	struct timer bind_again;
	bool unapplied; /* the locators of `conf` have changed, and the sockets have not followed */
	bool apart;     /* no locator was on this host when the control socket was bound */
};

static void on_trigger(void *ctx, const struct datagram *datagram)
{
	itr_receive_trigger(((struct program *)ctx)->itr, datagram);
}

static void on_control(void *ctx, const struct datagram *datagram)
{
	const struct program *program = ctx;

	if (unicast_is_trigger(program->unicast, datagram))
		itr_receive_trigger(program->itr, datagram);
	else
		control_plane_receive(program->itr->xtr, datagram);
}

static void on_serve(void *ctx, const struct datagram *datagram)
{
	const struct program *program = ctx;

	if (unicast_is_trigger(program->unicast, datagram))
		itr_receive_trigger(program->itr, datagram);
	else
		itr_receive_served(program->itr, datagram);
}

static void on_hosts_changed(void *ctx)
{
	struct itr *itr = ((struct program *)ctx)->itr;

	itr_configure(itr, itr->env.conf);
}

static void send_status(void *ctx, const struct endpoint *to, const uint8_t *data, size_t len)
{
	const struct program *program = ctx;
	struct udp *udp = program->triggers ? program->triggers : program->serve;

	if (program->own_triggers && to->addr.afi == AFI_IPV4 && addr_is_loopback(&to->addr))
		udp = program->own_triggers;
	if (udp)
		udp_send(udp, to, NULL, data, len);
}

static void send_served(void *ctx, const struct endpoint *to, const struct addr *from,
                        const uint8_t *data, size_t len)
{
	const struct program *program = ctx;

	if (program->serve)
		udp_send(program->serve, to, from, data, len);
}

static bool send_prime(void *ctx, const struct addr *host, const struct addr *router)
{
	const struct program *program = ctx;

	return prime_socket_send(program->prime, program->itr->env.conf, host, router);
}

static void find_routers(void *ctx, const struct addr *host, struct next_hops *hops)
{
	const struct program *program = ctx;

	prime_socket_find_routers(program->prime, program->itr->env.conf, host, hops);
	if (hops->count)
		udp_set_local_link(program->net->udp, hops->link);
}

static const struct itr_ports ports = {send_status, send_served, send_prime, find_routers};

static void pin_locators(struct program *program, const struct itr_conf *conf)
{
	struct addr rlocs[LOCATORS_MAX];

	for (size_t i = 0; i < conf->site.rlocs.count; i++)
		rlocs[i] = conf->site.rlocs.at[i].addr;
	system_net_pin(program->net, rlocs, conf->site.rlocs.count);
}

static void links_changed(struct program *program)
{
	if (!program->itr->env.conf)
		return;
	pin_locators(program, program->itr->env.conf);
	control_plane_links_changed(program->itr->xtr);
	listener_host_changed(program->itr->listener);
}

static bool route_heard(void *ctx, enum routing_news news, const struct host_route *route,
                        uint32_t author)
{
	const struct program *program = ctx;

	return program->builtin && builtin_route_heard(program->builtin, news, route, author);
}

static void routes_changed(void *ctx)
{
	struct program *program = ctx;

	if (program->builtin)
		builtin_routes_changed(program->builtin);
	links_changed(program);
}

static const struct routing_handler routing_handler = {route_heard, routes_changed};

static void interfaces_changed(void *ctx);

static void *create(struct daemon *daemon)
{
	struct program *program = NEW(struct program);

	program->daemon = daemon;
	program->net = system_net_new(daemon->loop, on_control, on_hosts_changed, program);
	program->itr = itr_new(&program->net->net, daemon, &ports, program);
	program->unicast = unicast_new(daemon->loop, program->net->udp, on_trigger, program);
	program->prime = prime_socket_new(&daemon->loop->clock);
	program->routing = routing_watch_new(daemon->loop, &routing_handler, program);
	timer_init(&program->bind_again, &daemon->loop->clock, interfaces_changed, program);
	return program;
}

/* No addresses means no socket. A router on this host may want the same port. */
static bool bind_optional(struct program *program, struct udp **udp,
                          void (*receive)(void *, const struct datagram *),
                          const struct addr *addrs, size_t count, uint32_t port,
                          const char *interface, struct error *error)
{
	if (!count) {
		udp_free(*udp);
		*udp = NULL;
		return true;
	}
	if (!*udp)
		*udp = udp_new(program->daemon->loop, receive, program);
	if (!udp_bind(*udp, addrs, count, (uint16_t)port, interface, error))
		return false;
	udp_share(*udp);
	return true;
}

/* Unless we are the router, its locators may all be on another host. */
static bool is_apart(const struct itr_conf *conf)
{
	if (conf->site.router == ROUTER_BUILTIN)
		return false;
	CONF_EACH (const struct locator, rloc, conf->site.rlocs)
		if (interfaces_is_local(&rloc->addr))
			return false;
	return true;
}

/* Only an ETR needs the well-known port. Beside another router, that port is taken. */
static uint16_t control_port(const struct itr_conf *conf)
{
	return site_is_etr(&conf->site) ? (uint16_t)conf->site.port : 0;
}

static bool bind_control(struct program *program, const struct itr_conf *conf, struct error *error)
{
	bool apart = is_apart(conf);
	size_t count = apart ? 0 : conf->site.rlocs.count;
	uint16_t port = count ? control_port(conf) : 0;
	struct addr rlocs[LOCATORS_MAX + 1], any[2];
	bool has[AFI_IPV6 + 1] = {false};

	for (size_t i = 0; i < count; i++) {
		rlocs[i] = conf->site.rlocs.at[i].addr;
		has[rlocs[i].afi] = true;
	}
	/* A sidecar talks to its routers in the LAN's family, which its locators may lack. */
	for (size_t i = count && conf->site.router == ROUTER_PRIME ? socket_wildcards(any) : 0;
	     i--;)
		if (!has[any[i].afi])
			rlocs[count++] = any[i];
	if (!udp_bind(program->net->udp, rlocs, count, port, NULL, error))
		return false;
	program->apart = apart;
	return true;
}

/* The default groups must not stop a host whose kernel has no IPv6. */
static bool is_needless(const struct addr *group)
{
	struct addr usual, any[2];

	addr_parse(TRIGGER_GROUP_IPV6, &usual);
	return addr_equal(group, &usual) && socket_wildcards(any) < ARRAY_LEN(any);
}

static bool needs_own_group(const struct addr *groups, size_t count)
{
	for (size_t i = 0; i < count; i++)
		if (groups[i].afi == AFI_IPV6 && addr_is_multicast(&groups[i]))
			return !addrs_include(groups, count, &trigger_own_group);
	return false;
}

static bool bind_sockets(struct program *program, const struct itr_conf *conf, struct error *error)
{
	const struct triggers_conf *triggers = &conf->triggers;
	struct addr groups[LISTENER_GROUPS_MAX];
	size_t count = 0;

	CONF_EACH (const struct addr, group, triggers->groups)
		if (triggers->enable && !serve_shares(conf, group) && !is_needless(group))
			groups[count++] = *group;
	return bind_control(program, conf, error) &&
	       bind_optional(program, &program->triggers, on_trigger, groups, count, triggers->port,
	                     triggers->interface, error) &&
	       bind_optional(program, &program->own_triggers, on_trigger, &trigger_own_group,
	                     needs_own_group(groups, count), triggers->port, "lo", error) &&
	       bind_optional(program, &program->serve, on_serve, conf->serve.at, conf->serve.count,
	                     conf->site.port, NULL, error);
}

static bool configure_router(struct program *program, const struct itr_conf *conf,
                             struct error *error)
{
	if (conf->site.router != ROUTER_BUILTIN)
		return true;
	if (!program->builtin)
		program->builtin = builtin_new(program->daemon, program->itr->xtr);
	return builtin_configure(program->builtin, &conf->site, error);
}

static bool apply(struct program *program, struct itr_conf *conf, struct error *error)
{
	const struct itr_conf *old = program->conf;

	if (!bind_sockets(program, conf, error) || !configure_router(program, conf, error)) {
		if (old)
			bind_sockets(program, old, &(struct error){0});
		return false;
	}
	if (conf->site.router == ROUTER_PRIME)
		prime_socket_open(program->prime);
	prime_socket_reset(program->prime);
	pin_locators(program, conf);
	program->conf = conf;
	unicast_configure(program->unicast, conf);
	hosts_reload(program->net->hosts);
	itr_configure(program->itr, conf);
	if (program->builtin)
		builtin_configured(program->builtin, program->net->hosts);
	return true;
}

static size_t list_all(UNUSED void *ctx, const char *interface, struct addr *addrs, size_t max)
{
	return interfaces_global_addresses(interface, addrs, max);
}

static bool configure(void *ctx, void *data, struct error *error)
{
	struct program *program = ctx;
	struct itr_conf *conf = data;

	if (program->conf && program->conf->site.router != conf->site.router)
		return error_set(error, "a change of `router` needs a restart");
	if (program->conf && program->conf->site.in_eids_file && *conf->site.eids_file &&
	    !conf->site.in_eids_file)
		return mapfile_refuse_emptied(conf->site.eids_file, "remove `eids-file`", error);
	rlocs_bind(&conf->site, list_all, NULL);
	return apply(program, conf, error);
}

/* An address that we cannot listen on must not be registered, so it is no locator until we can. */
static size_t list_bindable(void *ctx, const char *interface, struct addr *addrs, size_t max)
{
	struct program *program = ctx;
	size_t count = interfaces_global_addresses(interface, addrs, max), kept = 0;

	for (size_t i = 0; i < count; i++) {
		if (site_holds(&program->conf->site, &addrs[i]))
			continue;
		if (udp_can_bind(program->net->udp, &addrs[i], control_port(program->conf))) {
			addrs[kept++] = addrs[i];
			continue;
		}
		log_limited(LEVEL_ERROR, "cannot bind UDP on %s, so it is no locator yet: %s",
		            ADDR_TEXT(&addrs[i]), strerror(errno));
		timer_start(&program->bind_again, SECOND);
	}
	return kept;
}

static bool follow_locators(struct program *program, struct error *error)
{
	struct itr_conf *conf = program->conf;

	if (rlocs_bind(&conf->site, list_bindable, program) || program->unapplied)
		return apply(program, conf, error);
	return program->apart == is_apart(conf) || bind_control(program, conf, error);
}

static void interfaces_changed(void *ctx)
{
	struct program *program = ctx;
	struct error error;

	program->unapplied = program->conf && !follow_locators(program, &error);
	if (program->unapplied) {
		log_limited(LEVEL_ERROR, "%s", error.text);
		timer_start(&program->bind_again, SECOND);
	}
	if (program->triggers)
		udp_rejoin(program->triggers);
	if (program->builtin)
		builtin_interfaces_changed(program->builtin);
	prime_socket_reset(program->prime);
	udp_rejoin(program->net->udp);
	unicast_interfaces_changed(program->unicast);
	links_changed(program);
}

static bool needs_net_admin(void *ctx)
{
	return ((const struct program *)ctx)->builtin != NULL;
}

static bool wind_down(void *ctx)
{
	const struct program *program = ctx;

	return program->daemon->restarting || control_plane_wind_down(program->itr->xtr);
}

static void destroy(void *ctx)
{
	struct program *program = ctx;

	timer_stop(&program->bind_again);
	routing_watch_free(program->routing);
	if (program->builtin)
		builtin_free(program->builtin);
	program->builtin = NULL;
	learnt_flush(program->itr->learnt);
	cache_store_flush(program->itr->store);
	servers_flush(program->itr->xtr->servers);
	itr_free(program->itr);
	unicast_free(program->unicast);
	udp_free(program->triggers);
	udp_free(program->own_triggers);
	udp_free(program->serve);
	prime_socket_free(program->prime);
	system_net_free(program->net);
	free(program);
}

static void report(void *ctx, struct stats *stats)
{
	const struct program *program = ctx;

	if (program->builtin)
		builtin_stats(program->builtin, stats);
	itr_stats(program->itr, stats);
	stats_counter(stats, "send_failures", "Control messages that the kernel refused to send",
	              NULL, NULL, udp_send_failures(program->net->udp));
}

static json_t *next_cache_row(void *ctx, struct control_cursor *cursor)
{
	return itr_show_cache(((const struct program *)ctx)->itr, cursor);
}

static json_t *next_peer_row(void *ctx, struct control_cursor *cursor)
{
	return itr_show_peers(((const struct program *)ctx)->itr, cursor);
}

static json_t *next_name_row(void *ctx, struct control_cursor *cursor)
{
	return learnt_show(((const struct program *)ctx)->itr->learnt, cursor);
}

static json_t *next_router_row(void *ctx, struct control_cursor *cursor)
{
	const struct program *program = ctx;

	return program->builtin && !cursor->index++ ? builtin_describe(program->builtin) : NULL;
}

static json_t *clear(void *ctx, struct control_cursor *cursor)
{
	const struct program *program = ctx;
	struct itr *itr = program->itr;
	size_t count = itr->cache->tree.count - itr->cache->holes;

	if (cursor->index++)
		return NULL;
	itr_clear(itr);
	if (program->builtin)
		builtin_forget(program->builtin);
	return json_pack("{sI}", "removed", (json_int_t)count);
}

static const struct control_command commands[] = {
        {"show cache", next_cache_row},
        {"show peers", next_peer_row},
        {"show names", next_name_row},
        {"show router", next_router_row},
        {"clear", clear},
        {0},
};

static bool guard(const void *conf, struct error *error)
{
	return guard_raise(&((const struct itr_conf *)conf)->site, error);
}

int main(int argc, char **argv)
{
	static const struct daemon_ops ops = {
	        .name = "premap-itr",
	        .summary = "Fetches LISP mappings before an edge router needs them",
	        .metrics_prefix = "premap_itr_",
	        .schema = &itr_schema,
	        .commands = commands,
	        .stats = report,
	        .create = create,
	        .configure = configure,
	        .interfaces_changed = interfaces_changed,
	        .needs_net_admin = needs_net_admin,
	        .wind_down = wind_down,
	        .destroy = destroy,
	        .guard = guard,
	        .unguard = builtin_unguard,
	};

	return daemon_main(&ops, argc, argv);
}
