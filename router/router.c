/* The builtin router's life: start, reload, changes of the host, and end. */
#include "router/router.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "router/host/leftovers.h"
#include "router/moves/neighbours.h"

static void lost(void *ctx);

static const struct tun_handler tun_handler = {outbound_packet, lost};

static uint32_t device_mtu(const struct builtin_site *site)
{
	size_t overhead = data_overhead(AFI_IPV4);

	for (size_t i = 0; i < site->rloc_count; i++)
		overhead = MAX(overhead, data_overhead(site->rlocs[i].addr.afi));
	return (uint32_t)MAX(site->conf->mtu - overhead, IPV6_MTU_MIN);
}

static bool set_up(struct builtin *builtin, struct tun *tun, const struct builtin_site *site,
                   struct error *error)
{
	return tun_configure(tun, &builtin->netlink, device_mtu(site), site->conf->offload,
	                     error) &&
	       routes_replace(&builtin->routes, &builtin->netlink, site, &builtin->view, tun,
	                      error);
}

/* Gives the site its device and its routes. */
static bool attach(struct builtin *builtin, const struct builtin_site *site, struct error *error)
{
	struct tun *tun = builtin->tun;
	struct netlink_picked leftovers = {0};
	uint32_t table = site->conf->table;
	struct error again;

	host_view_read(&builtin->view);
	if (tun && strcmp(tun->name, site->conf->device) == 0) {
		if (set_up(builtin, tun, site, error))
			return true;
		set_up(builtin, tun, &builtin->site, &again);
		return false;
	}
	tun = tun_open(builtin->daemon->loop, site->conf->device, &tun_handler, builtin, error);
	if (tun && !builtin->site.conf) {
		leftovers_find(&leftovers, &builtin->netlink, &builtin->routes, table);
		neighbours_flush(&builtin->netlink);
	}
	bool ready = tun && set_up(builtin, tun, site, error);

	netlink_send_picked(&builtin->netlink, &leftovers);
	if (!ready) {
		tun_close(tun);
		return false;
	}
	tun_close(builtin->tun);
	builtin->tun = tun;
	return true;
}

static void revive(void *ctx)
{
	struct builtin *builtin = ctx;
	struct error error;

	if (attach(builtin, &builtin->site, &error))
		return;
	log_limited(LEVEL_ERROR, "%s", error.text);
	timer_start(&builtin->revive, SECOND);
}

static void lost(void *ctx)
{
	struct builtin *builtin = ctx;

	log_limited(LEVEL_WARNING, "%s was deleted; creating it again", builtin->tun->name);
	tun_close(builtin->tun);
	builtin->tun = NULL;
	timer_start(&builtin->revive, 0);
}

struct builtin *builtin_new(struct daemon *daemon, const struct builtin_ops *ops, void *ctx)
{
	struct builtin *builtin = NEW(struct builtin);

	builtin->daemon = builtin->first.daemon = daemon;
	builtin->ops = ops;
	builtin->ctx = ctx;
	builtin->paths.clock = &daemon->loop->clock;
	builtin->paths.egress = egress_new();
	builtin->moved = moved_new(&daemon->loop->clock, &builtin->netlink, &builtin->routes,
	                           &builtin->view);
	builtin->chooser = (struct chooser){.state = ops->locator_state, .ctx = ctx};
	builtin->coalescer.write = inbound_write;
	builtin->coalescer.ctx = builtin;
	queue_init(&builtin->queue, &daemon->loop->clock, outbound_expired, builtin);
	queue_init(&builtin->unverified, &daemon->loop->clock, strangers_expired, builtin);
	timer_init(&builtin->revive, &daemon->loop->clock, revive, builtin);
	return builtin;
}

static void close_sockets(struct builtin *builtin, bool keep_forwarding)
{
	kernel_close(builtin->kernel, keep_forwarding);
	builtin->kernel = NULL;
	tunnel_sender_close(builtin->sender);
	tunnel_receiver_close(builtin->receiver);
	netlink_close(&builtin->netlink);
	builtin->sender = NULL;
	builtin->receiver = NULL;
}

static bool open_sockets(struct builtin *builtin, const struct builtin_conf *conf,
                         struct error *error)
{
	struct loop *loop = builtin->daemon->loop;

	if (!netlink_open(&builtin->netlink, 0))
		return error_set(error, "cannot open a netlink socket: %s", strerror(errno));
	if (!kernel_open(builtin, conf, error))
		return false;
	if (!builtin->kernel)
		builtin->receiver =
		        tunnel_receiver_open(loop, true, &inbound_handler, builtin, error);
	builtin->sender = builtin->receiver ? tunnel_sender_open(&builtin->paths, error) : NULL;
	return builtin->sender != NULL;
}

void builtin_free(struct builtin *builtin)
{
	if (!builtin)
		return;
	bool keep_forwarding = builtin->kernel && builtin->daemon->restarting;

	timer_stop(&builtin->revive);
	queue_clear(&builtin->queue);
	queue_clear(&builtin->unverified);
	native_free(builtin->native, builtin->daemon->restarting);
	moved_free(builtin->moved);
	if (keep_forwarding)
		free(builtin->routes.plan.steps);
	else
		routes_remove(&builtin->routes, &builtin->netlink);
	tun_close(builtin->tun);
	close_sockets(builtin, keep_forwarding);
	egress_free(builtin->paths.egress);
	lans_release(&builtin->lans);
	host_view_release(&builtin->view);
	free(builtin);
}

/* Forwarding is the operator's to turn on: it concerns every interface. */
static void check_forwarding(const struct plan *plan)
{
	for (size_t i = 0; i < plan->count; i++) {
		bool ipv4 = plan->steps[i].prefix.addr.afi == AFI_IPV4;
		const char *name = ipv4 ? "ipv4/ip_forward" : "ipv6/conf/all/forwarding";

		if (plan->steps[i].kind == RULE_END && sysctl_is_off(name))
			log_line(LEVEL_WARNING,
			         "/proc/sys/net/%s is 0, so only this host is served", name);
	}
}

static const char *path_name(const struct builtin *builtin)
{
	return builtin->kernel ? "kernel" : "daemon";
}

static const char *path_reason(const struct builtin *builtin)
{
	return builtin->kernel ? "it has BPF and VXLAN-GPE, and we have the privileges"
	                       : builtin->why_not_kernel.text;
}

bool builtin_configure(struct builtin *builtin, const struct builtin_site *site,
                       struct error *error)
{
	const struct builtin_conf *conf = site->conf;
	bool starting = !builtin->site.conf;

	if (!starting && conf->forwarding != builtin->site.conf->forwarding)
		return error_set(error, "a change of `forwarding` needs a restart");
	if ((starting && !open_sockets(builtin, conf, error)) || !attach(builtin, site, error)) {
		if (starting)
			close_sockets(builtin, false);
		return false;
	}
	builtin->site = *site;
	builtin->lans.links_known = false;
	builtin->queue.limits = (struct queue_limits){
	        conf->queue_packets, (size_t)conf->queue_total_kib * 1024, conf->queue_ms * MSEC};
	tunnel_receiver_offload(builtin->receiver, conf->offload && !builtin->kernel);
	builtin->unverified.limits = builtin->queue.limits;
	survey_host(builtin);
	check_forwarding(&builtin->routes.plan);
	if (starting)
		log_line(LEVEL_INFO, "forwarding in the %s: %s", path_name(builtin),
		         path_reason(builtin));
	return true;
}

void builtin_configured(struct builtin *builtin)
{
	if (!builtin->native)
		builtin->native = native_new(builtin);
	native_recheck(builtin->native, NULL);
	kernel_configure(builtin->kernel);
}

void builtin_recheck(struct builtin *builtin, const struct prefix *eid)
{
	kernel_recheck(builtin->kernel, eid);
	if (eid)
		native_recheck(builtin->native, eid);
}

void builtin_forget(struct builtin *builtin)
{
	kernel_forget(builtin->kernel);
	native_forget(builtin->native);
}

bool builtin_takes_gpe(const struct builtin *builtin)
{
	return kernel_takes_gpe(builtin->kernel);
}

json_t *builtin_describe(const struct builtin *builtin)
{
	return json_pack("{ss ss ss}", "device", builtin->site.conf->device, "forwarding",
	                 path_name(builtin), "reason", path_reason(builtin));
}

#define DROP_REPORT(name)                                                                  \
	stats_counter(stats, "packets_dropped", "Packets that the builtin router dropped", \
	              "reason", #name, counters->dropped.name);

void builtin_stats(struct builtin *builtin, struct stats *stats)
{
	struct router_counters both = builtin->counters, *counters = &both;
	struct kernel_figures kernel = kernel_figures(builtin->kernel);

	both.packets_encapsulated += kernel.encapsulated;
	both.packets_decapsulated += kernel.decapsulated;
	first_stats(&builtin->first, stats);
	ROUTER_COUNTERS(COUNTER_REPORT)
	DROP_REASONS(DROP_REPORT)
	stats_counter(stats, "packets_in_kernel",
	              "Packets encapsulated or decapsulated without the daemon", NULL, NULL,
	              kernel.encapsulated + kernel.decapsulated);
	stats_gauge(stats, "prefixes_bypassed",
	            "Prefixes outside LISP whose packets are routed past our device", NULL, NULL,
	            native_count(builtin->native));
	stats_gauge(stats, "prefixes_in_kernel",
	            "Remote prefixes that the kernel forwards to by itself", NULL, NULL,
	            kernel.prefixes);
	stats_gauge(stats, "queue_packets", "Packets waiting for a mapping", NULL, NULL,
	            builtin->queue.packets + builtin->unverified.packets);
	stats_gauge(stats, "queue_bytes", "Memory that they take", NULL, NULL,
	            builtin->queue.bytes + builtin->unverified.bytes);
}
