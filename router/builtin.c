#include "router/builtin.h"

#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "router/host/device.h"
#include "router/host/guard.h"
#include "router/host/lans.h"
#include "router/host/leftovers.h"
#include "router/host/native/native.h"
#include "router/host/native/throws.h"
#include "router/host/posing/posing.h"
#include "router/host/sender.h"
#include "router/kernel/kernel.h"
#include "router/moves/lan_proxy.h"
#include "router/moves/neighbours.h"

struct builtin {
	struct daemon *daemon;
	struct control_plane *xtr;
	struct forwarder *forwarder;
	struct kernel *kernel; /* NULL where the daemon forwards all */
	struct error why_not_kernel;
	struct native *native; /* NULL until builtin_configured() */
	struct posing *posing; /* the same */

	struct netlink netlink;
	struct device device;
	struct guard guard;
	struct tunnel_receiver *receiver;
	struct tunnel_sender *sender;
	struct paths paths;

	uint32_t narrowest_mtu; /* of the host's other links */
	struct lans lans;
	struct lan_proxy *lan_proxy;
	struct {
		bool mending, lans;
	} due; /* at the next builtin_routes_changed() */
};

/* ---- The host, as forwarding sees it ---- */

static bool io_write(void *ctx, const struct iovec *parts, size_t count)
{
	const struct tun *tun = ((struct builtin *)ctx)->device.tun;

	return tun && writev(tun->fd, parts, (int)count) > 0;
}

static int io_send(void *ctx, const struct envelope *envelope, struct batch *batch)
{
	return tunnel_sender_send(((struct builtin *)ctx)->sender, envelope, batch);
}

static bool io_send_native(void *ctx, uint32_t iid, struct packet *packet, bool guarded)
{
	return native_send(((struct builtin *)ctx)->native, iid, packet, guarded);
}

static bool io_may_leave(void *ctx, const struct ip_header *ip)
{
	return guard_lets_out(&((struct builtin *)ctx)->guard, ip);
}

static uint32_t io_path_mtu(void *ctx, const struct addr *locator)
{
	return path_known(&((struct builtin *)ctx)->paths, locator)->mtu;
}

static uint32_t io_site_mtu(void *ctx, const struct addr *host, size_t len)
{
	struct builtin *builtin = ctx;

	if (len <= builtin->narrowest_mtu)
		return 0;
	const struct path *path = path_known(&builtin->paths, host);

	return (path->until ? path : path_learn(&builtin->paths, NULL, host))->mtu;
}

static struct addr io_source_for(UNUSED void *ctx, const struct addr *host)
{
	return interfaces_source_for(host);
}

static void io_passed(void *ctx, const struct prefix *remote, const struct addr *local)
{
	kernel_learn(((struct builtin *)ctx)->kernel, remote, local);
}

static const struct forward_io io = {io_write,    io_send,     io_send_native, io_may_leave,
                                     io_path_mtu, io_site_mtu, io_source_for,  io_passed};

static void on_packet(void *ctx, struct packet *packet)
{
	struct builtin *builtin = ctx;

	if (!kernel_unwrap(builtin->kernel, packet))
		outbound_packet(&builtin->forwarder->outbound, packet);
}

/* ---- The data plane, as the control plane sees it ---- */

static void on_changed(void *ctx, const struct prefix *eid)
{
	struct builtin *builtin = ctx;

	kernel_changed(builtin->kernel, eid);
	if (eid)
		native_changed(builtin->native, eid);
}

static void on_mapping_arrived(void *ctx, const struct prefix *eid)
{
	forwarder_mapping_arrived(((struct builtin *)ctx)->forwarder, eid);
}

static void on_site_changed(void *ctx)
{
	struct builtin *builtin = ctx;

	forwarder_site_changed(builtin->forwarder);
	kernel_site_changed(builtin->kernel);
	posing_changed(builtin->posing);
}

static void on_moved(void *ctx, const struct prefix *eid, bool away)
{
	lan_proxy_set(((struct builtin *)ctx)->lan_proxy, eid, away);
}

static enum link_state lan_state(void *ctx, const struct prefix *eid)
{
	return lans_state(&((struct builtin *)ctx)->lans, eid);
}

static bool takes_gpe(void *ctx)
{
	return kernel_takes_gpe(((struct builtin *)ctx)->kernel);
}

static const struct data_plane plane = {on_changed, on_mapping_arrived, on_site_changed,
                                        on_moved,   lan_state,          takes_gpe};

/* ---- Changes of the host ---- */

static uint32_t narrowest_mtu(const struct host_view *view, unsigned device_index)
{
	uint32_t mtu = UINT32_MAX;

	for (size_t i = 0; i < view->interface_count; i++)
		if (view->interfaces[i].up && view->interfaces[i].index != device_index)
			mtu = MIN(mtu, view->interfaces[i].mtu);
	return mtu;
}

static void set_egress(struct builtin *builtin)
{
	const struct router_conf *site = builtin->device.site;
	struct addr rlocs[LOCATORS_MAX];

	for (size_t i = 0; i < site->rlocs.count; i++)
		rlocs[i] = site->rlocs.at[i].addr;
	egress_set(builtin->paths.egress, host_view(), rlocs, site->rlocs.count);
}

static void mend(struct builtin *builtin)
{
	size_t missing = device_mend(&builtin->device);

	missing += lan_proxy_restore(builtin->lan_proxy);
	if (missing)
		log_limited(LEVEL_WARNING, "put back %zu of our routes and rules that were removed",
		            missing);
}

void builtin_routes_changed(struct builtin *builtin)
{
	const struct device *device = &builtin->device;

	if (!device->site)
		return;
	if (builtin->due.mending && device->tun)
		mend(builtin);
	if (builtin->due.lans)
		lans_scan(&builtin->lans, device->site, device->routes.device_index);
	builtin->due.mending = builtin->due.lans = false;
	native_routes_changed(builtin->native, NULL);
	set_egress(builtin);
	kernel_changed(builtin->kernel, NULL);
}

/* Reads the host's links, addresses and routes anew, and mends ours. */
static void read_host(struct builtin *builtin)
{
	builtin->narrowest_mtu = narrowest_mtu(host_view(), builtin->device.routes.device_index);
	builtin->due.mending = builtin->due.lans = true;
	builtin_routes_changed(builtin);
}

void builtin_interfaces_changed(struct builtin *builtin)
{
	if (!builtin->device.site)
		return;
	read_host(builtin);
	on_site_changed(builtin);
	kernel_links_changed(builtin->kernel, builtin->narrowest_mtu);
}

bool builtin_route_heard(struct builtin *builtin, enum routing_news news,
                         const struct host_route *route, uint32_t author)
{
	if (!builtin->device.site || author == mnl_socket_get_portid(builtin->netlink.socket))
		return false;
	if (news != ROUTING_ADDED)
		native_routes_changed(builtin->native, route ? &route->to : NULL);
	if (news == ROUTING_OVERRUN)
		builtin->lans.links_known = false;
	if (news == ROUTING_OVERRUN ||
	    (route && lans_heard(&builtin->lans, builtin->device.site, route)))
		builtin->due.lans = true;
	if (!route || (news == ROUTING_REMOVED && route->protocol == ROUTES_PROTOCOL))
		builtin->due.mending = true;
	return builtin->due.lans || builtin->due.mending;
}

/* ---- Start, reload and end ---- */

struct builtin *builtin_new(struct daemon *daemon, struct control_plane *xtr)
{
	struct builtin *builtin = NEW(struct builtin);
	struct clock *clock = &daemon->loop->clock;

	builtin->daemon = daemon;
	builtin->xtr = xtr;
	builtin->forwarder = forwarder_new(xtr, host_view(), &io, builtin);
	builtin->device = (struct device){daemon->loop, &builtin->netlink, on_packet, builtin};
	builtin->guard = (struct guard){xtr, &builtin->device.routes};
	builtin->paths.clock = clock;
	builtin->paths.egress = egress_new();
	builtin->lan_proxy =
	        lan_proxy_new(clock, &builtin->netlink, &builtin->device.routes, host_view());
	return builtin;
}

static bool open_receiver(struct builtin *builtin, bool public, struct error *error)
{
	static const struct tunnel_receiver_handler handler = {inbound_datagram, inbound_flush};

	tunnel_receiver_close(builtin->receiver);
	builtin->receiver = tunnel_receiver_open(builtin->daemon->loop, public, &handler,
	                                         &builtin->forwarder->inbound, error);
	return builtin->receiver != NULL;
}

/* Between forwarding in the kernel and in the daemon. False if the router cannot start at all. */
static bool choose_path(struct builtin *builtin, const struct builtin_conf *conf,
                        struct error *error)
{
	struct kernel_parts parts = {builtin->forwarder, builtin->xtr, &builtin->netlink,
	                             builtin->paths.egress, &builtin->device.tun};
	struct error *why = &builtin->why_not_kernel;
	char earlier[IF_NAMESIZE];

	if (!kernel_find_earlier(&builtin->netlink, earlier, error))
		return false;
	if (conf->forwarding == FORWARDING_DAEMON)
		error_set(why, "the configuration says so");
	else if (open_receiver(builtin, false, why))
		builtin->kernel = kernel_open(&parts, conf->device, builtin->receiver, why);
	kernel_tidy(builtin->kernel, &builtin->netlink, earlier, conf->device);
	if (!builtin->kernel && conf->forwarding == FORWARDING_KERNEL)
		return error_set(error, "cannot forward in the kernel: %s", why->text);
	return builtin->kernel || open_receiver(builtin, true, error);
}

static bool open_sockets(struct builtin *builtin, const struct builtin_conf *conf,
                         struct error *error)
{
	if (!netlink_open(&builtin->netlink, 0))
		return error_set(error, "cannot open a netlink socket: %s", strerror(errno));
	return choose_path(builtin, conf, error) &&
	       (builtin->sender = tunnel_sender_open(&builtin->paths, error));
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

static const char *path_name(const struct builtin *builtin)
{
	return builtin->kernel ? "kernel" : "daemon";
}

static const char *path_reason(const struct builtin *builtin)
{
	return builtin->kernel ? "it has BPF and VXLAN-GPE, and we have the privileges"
	                       : builtin->why_not_kernel.text;
}

bool builtin_configure(struct builtin *builtin, const struct router_conf *site, struct error *error)
{
	const struct router_conf *old = builtin->device.site;
	const struct builtin_conf *conf = &site->builtin;

	if (old && conf->forwarding != old->builtin.forwarding)
		return error_set(error, "a change of `forwarding` needs a restart");
	if ((!old && !open_sockets(builtin, conf, error)) ||
	    !device_configure(&builtin->device, site, error)) {
		if (!old)
			close_sockets(builtin, false);
		return false;
	}
	forwarder_configure(builtin->forwarder, site);
	tunnel_receiver_offload(builtin->receiver, conf->offload && !builtin->kernel);
	builtin->lans.links_known = false;
	read_host(builtin);
	if (old)
		return true;
	neighbours_flush(&builtin->netlink);
	builtin->xtr->plane = &plane;
	builtin->xtr->plane_ctx = builtin;
	log_line(LEVEL_INFO, "forwarding in the %s: %s", path_name(builtin), path_reason(builtin));
	return true;
}

void builtin_configured(struct builtin *builtin, struct hosts *hosts)
{
	host_view_refresh(); /* we may just have made a device */
	if (!builtin->native)
		builtin->native = native_new(builtin->daemon->loop, &builtin->netlink,
		                             &builtin->device.routes, &builtin->forwarder->decider);
	native_changed(builtin->native, NULL);
	kernel_configure(builtin->kernel, builtin->narrowest_mtu);
	if (!builtin->posing)
		builtin->posing = posing_new(builtin->daemon->loop, builtin->xtr, hosts,
		                             &builtin->forwarder->counters.dropped.posing);
}

void builtin_free(struct builtin *builtin)
{
	if (!builtin)
		return;
	bool restarting = builtin->daemon->restarting,
	     keep_forwarding = builtin->kernel && restarting;
	bool guards = builtin->native && guard_is_needed(&builtin->guard);

	builtin->xtr->plane = NULL;
	posing_free(builtin->posing, restarting);
	if (guards)
		native_open_guard(builtin->native);
	if (guards && !keep_forwarding)
		guard_leave(&builtin->guard, &builtin->netlink);
	guard_release(&builtin->guard);
	native_free(builtin->native, restarting ? KEEP_ALL : guards ? KEEP_PRIVATE : KEEP_NONE);
	lan_proxy_free(builtin->lan_proxy);
	device_close(&builtin->device, keep_forwarding || guards);
	close_sockets(builtin, keep_forwarding);
	forwarder_free(builtin->forwarder);
	egress_free(builtin->paths.egress);
	lans_release(&builtin->lans);
	free(builtin);
}

bool builtin_unguard(struct error *error)
{
	struct netlink netlink = {0};
	char earlier[IF_NAMESIZE];

	if (!netlink_open(&netlink, 0))
		return error_set(error, "cannot open a netlink socket: %s", strerror(errno));
	bool removed =
	        leftovers_remove(&netlink, error) && kernel_find_earlier(&netlink, earlier, error);

	if (removed) {
		throws_adopt(&netlink, &(struct routes){0}, NULL, NULL);
		kernel_tidy(NULL, &netlink, earlier, "");
		posing_remove();
	}
	netlink_close(&netlink);
	return removed;
}

void builtin_forget(struct builtin *builtin)
{
	kernel_forget(builtin->kernel);
	native_forget(builtin->native);
}

json_t *builtin_describe(const struct builtin *builtin)
{
	return json_pack("{ss ss ss so}", "device", builtin->device.site->builtin.device,
	                 "forwarding", path_name(builtin), "reason", path_reason(builtin), "nat",
	                 posing_describe(builtin->posing));
}

void builtin_stats(const struct builtin *builtin, struct stats *stats)
{
	struct kernel_figures kernel = kernel_figures(builtin->kernel);

	posing_count(builtin->posing);
	forwarder_stats(builtin->forwarder, kernel.encapsulated, kernel.decapsulated, stats);
	stats_gauge(stats, "prefixes_bypassed",
	            "Prefixes outside LISP whose packets are routed past our device", NULL, NULL,
	            native_count(builtin->native));
	stats_gauge(stats, "prefixes_in_kernel",
	            "Remote prefixes that the kernel forwards to by itself", NULL, NULL,
	            kernel.prefixes);
}
