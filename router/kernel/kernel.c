#include "router/kernel/kernel.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_tun.h>
#include <linux/xfrm.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "base/log.h"
#include "router/kernel/adopt.h"
#include "router/kernel/hooks.h"
#include "router/kernel/places.h"
#include "router/kernel/tc.h"

#define WRAPPER_SIZE (IPV6_HEADER_SIZE + 8)

struct kernel {
	struct kernel_parts parts;
	struct kernel_io io;
	struct object object;
	struct kernel_settings settings;
	struct hooks hooks;
	struct places places;
	struct entries entries;
	struct netlink ipsec;
	struct timer tick, site_changed;
	char device[IF_NAMESIZE]; /* the TUN device, once we have made it last */
};

static const struct kernel *kernel_of(const struct kernel_io *io)
{
	return CONTAINER_OF(io, const struct kernel, io);
}

static const struct router_conf *site_of(const struct kernel *kernel)
{
	return kernel->parts.forwarder->env.site;
}

static bool io_put(const struct kernel_io *io, enum table table, const void *key, const void *value)
{
	return table_put(kernel_of(io)->object.tables[table], key, value);
}

static void io_remove(const struct kernel_io *io, enum table table, const void *key)
{
	table_delete(kernel_of(io)->object.tables[table], key);
}

static uint32_t io_now(UNUSED const struct kernel_io *io)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
	return (uint32_t)now.tv_sec;
}

static bool io_is_drained(const struct kernel_io *io)
{
	const struct tun *tun = *kernel_of(io)->parts.tun;

	return !tun || poll(&(struct pollfd){tun->fd, POLLIN}, 1, 0) == 0;
}

static bool io_can_send(const struct kernel_io *io, const struct addr *source,
                        const struct addr *locator)
{
	return !egress_link(kernel_of(io)->parts.egress, source, locator);
}

static int count_policies(const struct nlmsghdr *message, void *ctx)
{
	const struct nlattr *attribute;

	mnl_attr_for_each(attribute, message, sizeof(uint32_t))
	{
		if (mnl_attr_get_type(attribute) == XFRMA_SPD_INFO)
			*(uint32_t *)ctx =
			        ((const struct xfrmu_spdinfo *)mnl_attr_get_payload(attribute))
			                ->outcnt;
	}
	return MNL_CB_OK;
}

static void write_settings(struct kernel *kernel)
{
	struct netlink *ipsec = &kernel->ipsec;
	uint32_t all = UINT32_MAX, policies = 0;

	netlink_request(ipsec, netlink_start(ipsec, XFRM_MSG_GETSPDINFO, 0, &all, sizeof(all)),
	                count_policies, &policies);
	kernel->settings.has_ipsec = policies > 0;
	table_put(kernel->object.tables[TABLE_SETTINGS], &(uint32_t){0}, &kernel->settings);
}

static void on_tick(void *ctx)
{
	struct kernel *kernel = ctx;

	write_settings(kernel);
	hooks_restore(&kernel->hooks);
	entries_tick(&kernel->entries);
	timer_start(&kernel->tick, SECOND);
}

static void on_site_changed(void *ctx)
{
	struct kernel *kernel = ctx;

	places_update(&kernel->places, kernel->parts.xtr, &kernel->io);
}

static bool steer_to(const struct kernel *kernel, const struct tunnel_receiver *receiver,
                     struct error *error)
{
	for (uint32_t afi = AFI_IPV4; afi <= AFI_IPV6; afi++) {
		int64_t fd = tunnel_receiver_socket(receiver, afi);

		if (fd >= 0 && !table_put(kernel->object.tables[TABLE_SOCKETS], &afi, &fd))
			return error_set(error, "cannot give BPF a socket: %s", strerror(errno));
	}
	return true;
}

struct kernel *kernel_open(const struct kernel_parts *parts, const char *device,
                           const struct tunnel_receiver *receiver, struct error *why)
{
	struct kernel *kernel = NEW(struct kernel);
	struct clock *clock = parts->forwarder->env.clock;

	kernel->parts = *parts;
	kernel->hooks = (struct hooks){parts->netlink, &kernel->object};
	kernel->settings = (struct kernel_settings){map_seed(), KERNEL_VERSION_OF_TABLES};
	kernel->ipsec.socket = mnl_socket_open2(NETLINK_XFRM, SOCK_CLOEXEC);
	entries_init(&kernel->entries, parts->forwarder, &kernel->io);
	timer_init(&kernel->tick, clock, on_tick, kernel);
	timer_init(&kernel->site_changed, clock, on_site_changed, kernel);
	if (!object_load(&kernel->object, why) ||
	    !devices_make(parts->netlink, device, kernel->object.programs[ROLE_DECAPSULATE], why) ||
	    !steer_to(kernel, receiver, why)) {
		kernel_close(kernel, true);
		return NULL;
	}
	kernel->io = (struct kernel_io){io_put,
	                                io_remove,
	                                io_now,
	                                io_is_drained,
	                                io_can_send,
	                                kernel->object.slots,
	                                KERNEL_ENTRIES_MAX};
	return kernel;
}

bool kernel_find_earlier(struct netlink *netlink, char earlier[IF_NAMESIZE], struct error *error)
{
	bool alive;

	devices_owner(netlink, earlier, &alive);
	return !alive ||
	       error_set(error, "cannot bind the data port %d: another LISP router has it",
	                 KERNEL_DATA_PORT);
}

void kernel_tidy(const struct kernel *kernel, struct netlink *netlink, const char *earlier,
                 const char *device)
{
	if (*earlier && (!kernel || strcmp(earlier, device) != 0))
		devices_remove_tun(netlink, earlier);
	if (!kernel && link_find(netlink, DEVICE_GPE).index)
		devices_remove(netlink);
}

void kernel_close(struct kernel *kernel, bool keep)
{
	if (!kernel)
		return;
	struct netlink *netlink = kernel->parts.netlink;
	char owner[IF_NAMESIZE];
	bool alive;

	if (!keep && devices_owner(netlink, owner, &alive))
		devices_remove_tun(netlink, owner);
	if (!keep)
		devices_remove(netlink);
	timer_stop(&kernel->tick);
	timer_stop(&kernel->site_changed);
	entries_release(&kernel->entries);
	places_release(&kernel->places);
	netlink_close(&kernel->ipsec);
	object_close(&kernel->object);
	free(kernel);
}

/* Without an owner, any user could open the device while we are away. */
static void make_lasting(struct kernel *kernel, const struct tun *tun)
{
	if (tun->index == kernel->settings.tun)
		return;
	if (*kernel->device && strcmp(kernel->device, tun->name) != 0)
		devices_remove_tun(kernel->parts.netlink, kernel->device);
	memcpy(kernel->device, tun->name, sizeof(kernel->device));
	if (ioctl(tun->fd, TUNSETOWNER, (unsigned long)geteuid()) < 0 ||
	    ioctl(tun->fd, TUNSETPERSIST, 1) < 0)
		log_line(LEVEL_WARNING, "%s will not outlast a restart: %s", tun->name,
		         strerror(errno));
}

void kernel_links_changed(struct kernel *kernel, uint32_t narrowest_mtu)
{
	if (!kernel || !timer_running(&kernel->tick) || !*kernel->parts.tun)
		return;
	const struct tun *tun = *kernel->parts.tun;
	struct kernel_settings *settings = &kernel->settings;
	struct error error;

	make_lasting(kernel, tun);
	if (!devices_make(kernel->parts.netlink, tun->name,
	                  kernel->object.programs[ROLE_DECAPSULATE], &error))
		log_limited(LEVEL_ERROR, "%s", error.text);
	devices_set_offload(site_of(kernel)->builtin.offload);
	settings->tun = tun->index;
	settings->gpe = link_find(kernel->parts.netlink, DEVICE_GPE).index;
	settings->plain = link_find(kernel->parts.netlink, DEVICE_PLAIN).index;
	settings->check_source = site_of(kernel)->builtin.check_source;
	settings->narrowest_mtu = narrowest_mtu;
	write_settings(kernel);
	hooks_update(&kernel->hooks, site_of(kernel), settings->tun, settings->gpe);
	entries_disturb(&kernel->entries);
}

static void adopt(struct kernel *kernel)
{
	uint32_t program = tc_program(kernel->parts.netlink, (*kernel->parts.tun)->index, TC_OUT);

	if (program && adopt_entries(&kernel->entries, program))
		log_line(LEVEL_INFO, "adopted %zu prefixes from the kernel",
		         kernel->entries.tree.count);
	else if (program)
		log_line(LEVEL_INFO, "the kernel's old tables are of another version, or need "
		                     "CAP_SYS_ADMIN to read; filling new ones from the map-cache");
}

/* The programs' route look-ups are made as for a packet from the loopback device. */
static void check_forwarding(const struct router_conf *site)
{
	static const char *const names[] = {
	        [AFI_IPV4] = "ipv4/conf/lo/forwarding", [AFI_IPV6] = "ipv6/conf/lo/forwarding"};
	bool has[AFI_IPV6 + 1] = {false};

	for (size_t i = 0; i < site->rlocs.count; i++)
		has[site->rlocs.at[i].addr.afi] = true;
	for (unsigned afi = AFI_IPV4; afi <= AFI_IPV6; afi++)
		if (has[afi] && sysctl_is_off(names[afi]))
			log_line(LEVEL_WARNING,
			         "/proc/sys/net/%s is 0, so the daemon sends most packets to "
			         "locators of that family",
			         names[afi]);
}

void kernel_configure(struct kernel *kernel, uint32_t narrowest_mtu)
{
	if (!kernel)
		return;
	if (!timer_running(&kernel->tick)) {
		adopt(kernel);
		check_forwarding(site_of(kernel));
		timer_start(&kernel->tick, SECOND);
	}
	on_site_changed(kernel);
	entries_review(&kernel->entries, NULL);
	kernel_links_changed(kernel, narrowest_mtu);
	kernel->settings.steering = true;
	write_settings(kernel);
}

void kernel_changed(struct kernel *kernel, const struct prefix *eid)
{
	if (!kernel || !timer_running(&kernel->tick))
		return;
	if (eid)
		entries_review(&kernel->entries, eid);
	else
		entries_disturb(&kernel->entries);
}

void kernel_site_changed(struct kernel *kernel)
{
	if (!kernel || !timer_running(&kernel->tick))
		return;
	timer_hasten(&kernel->site_changed, 0);
	entries_disturb(&kernel->entries);
}

void kernel_forget(struct kernel *kernel)
{
	if (kernel)
		entries_clear(&kernel->entries);
}

void kernel_learn(struct kernel *kernel, const struct prefix *remote, const struct addr *local)
{
	if (kernel)
		entries_learn(&kernel->entries, remote, local);
}

bool kernel_unwrap(struct kernel *kernel, struct packet *packet)
{
	const struct ip_header *ip = &packet->ip;
	const uint8_t *to = ip->destination.bytes;

	if (!kernel || ip->destination.afi != AFI_IPV6 || load32(to) != KERNEL_WRAPPER_FIRST_WORD ||
	    load32(to + 12) != KERNEL_WRAPPER_LAST_WORD)
		return false;
	struct outer outer = {addr_unmapped(&ip->source), ip->class, ip->ttl};

	if (ip->len < WRAPPER_SIZE || !segment_prepare(packet)) {
		kernel->parts.forwarder->counters.dropped.malformed++;
		return true;
	}
	inbound_datagram(&kernel->parts.forwarder->inbound, &outer, packet->data + WRAPPER_SIZE,
	                 ip->len - WRAPPER_SIZE);
	inbound_flush(&kernel->parts.forwarder->inbound);
	return true;
}

bool kernel_takes_gpe(const struct kernel *kernel)
{
	return kernel && kernel->hooks.complete && site_of(kernel)->builtin.offload;
}

struct kernel_figures kernel_figures(const struct kernel *kernel)
{
	if (!kernel)
		return (struct kernel_figures){0};
	struct kernel_figures figures = {.prefixes = kernel->entries.tree.count};
	struct kernel_counters *each = must_resize(NULL, kernel->object.processors, sizeof(*each));
	bool read = table_get(kernel->object.tables[TABLE_COUNTERS], &(uint32_t){0}, each);

	for (size_t i = 0; read && i < kernel->object.processors; i++) {
		figures.encapsulated += each[i].encapsulated;
		figures.decapsulated += each[i].decapsulated;
	}
	free(each);
	return figures;
}
