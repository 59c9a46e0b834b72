#include "router/host/device.h"

#include <stdlib.h>

#include "base/log.h"
#include "router/host/leftovers.h"
#include "wire/data.h"

static void lost(void *ctx);

static void on_packet(void *ctx, struct packet *packet)
{
	const struct device *device = ctx;

	device->packet(device->ctx, packet);
}

static uint32_t device_mtu(const struct router_conf *site)
{
	size_t overhead = data_overhead(AFI_IPV4);

	for (size_t i = 0; i < site->rlocs.count; i++)
		overhead = MAX(overhead, data_overhead(site->rlocs.at[i].addr.afi));
	return (uint32_t)MAX(site->builtin.mtu - overhead, IPV6_MTU_MIN);
}

static bool set_up(struct device *device, struct tun *tun, const struct router_conf *site,
                   struct error *error)
{
	return tun_configure(tun, device->netlink, device_mtu(site), site->builtin.offload,
	                     error) &&
	       routes_replace(&device->routes, device->netlink, site, host_view(), tun, error);
}

/* Gives the site its device and its routes. */
static bool attach(struct device *device, const struct router_conf *site, struct error *error)
{
	struct tun *tun = device->tun;
	struct netlink_picked leftovers = {0};
	uint32_t table = site->builtin.table;
	struct error again;

	static const struct tun_handler handler = {on_packet, lost};

	if (tun && strcmp(tun->name, site->builtin.device) == 0) {
		if (set_up(device, tun, site, error))
			return true;
		set_up(device, tun, device->site, &again);
		return false;
	}
	tun = tun_open(device->loop, site->builtin.device, &handler, device, error);
	if (tun && !device->site)
		leftovers_find(&leftovers, device->netlink, &device->routes, table);
	bool ready = tun && set_up(device, tun, site, error);

	if (!ready) {
		netlink_drop_picked(&leftovers);
		tun_close(tun);
		return false;
	}
	netlink_send_picked(device->netlink, &leftovers);
	tun_close(device->tun);
	device->tun = tun;
	return true;
}

static void revive(void *ctx)
{
	struct device *device = ctx;
	struct error error;

	if (attach(device, device->site, &error))
		return;
	log_limited(LEVEL_ERROR, "%s", error.text);
	timer_start(&device->revive, SECOND);
}

static void lost(void *ctx)
{
	struct device *device = ctx;

	log_limited(LEVEL_WARNING, "%s was deleted; creating it again", device->tun->name);
	tun_close(device->tun);
	device->tun = NULL;
	timer_start(&device->revive, 0);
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

bool device_configure(struct device *device, const struct router_conf *site, struct error *error)
{
	if (!device->site)
		timer_init(&device->revive, &device->loop->clock, revive, device);
	if (!attach(device, site, error))
		return false;
	device->site = site;
	check_forwarding(&device->routes.plan);
	return true;
}

size_t device_mend(struct device *device)
{
	struct error error;

	tun_raise(device->tun, device->netlink);
	if (!routes_replace(&device->routes, device->netlink, device->site, host_view(),
	                    device->tun, &error))
		log_limited(LEVEL_ERROR, "%s", error.text);
	return routes_restore(&device->routes, device->netlink);
}

void device_close(struct device *device, bool keep)
{
	timer_stop(&device->revive);
	if (keep)
		free(device->routes.plan.steps);
	else
		routes_remove(&device->routes, device->netlink);
	tun_close(device->tun);
	device->tun = NULL;
}
