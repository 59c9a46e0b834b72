#include "router/kernel/kernel.h"

#include <arpa/inet.h>
#include <errno.h>
#include <linux/if_tun.h>
#include <linux/xfrm.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/log.h"
#include "router/kernel/adopt.h"
#include "router/kernel/hooks.h"
#include "router/kernel/places.h"
#include "router/kernel/tc.h"
#include "router/router.h"

#define WRAPPER_SIZE (IPV6_HEADER_SIZE + 8)

struct kernel {
	struct builtin *builtin;
	struct object object;
	struct kernel_settings settings;
	struct hooks hooks;
	struct places places;
	struct entries entries;
	struct netlink ipsec;
	struct timer tick, site_changed;
	char device[IF_NAMESIZE]; /* the TUN device, once we have made it last */
};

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

	places_update(&kernel->places, kernel->builtin, kernel->object.tables[TABLE_PLACES]);
}

/* The tunnel device holds the data port, so the daemon's own sockets get what steer() gives them.
 */
static bool open_receiver(struct kernel *kernel, struct error *error)
{
	struct builtin *builtin = kernel->builtin;

	builtin->receiver = tunnel_receiver_open(builtin->daemon->loop, false, &inbound_handler,
	                                         builtin, error);
	for (uint32_t afi = AFI_IPV4; builtin->receiver && afi <= AFI_IPV6; afi++) {
		int64_t fd = tunnel_receiver_socket(builtin->receiver, afi);

		if (fd >= 0 && !table_put(kernel->object.tables[TABLE_SOCKETS], &afi, &fd)) {
			error_set(error, "cannot give BPF a socket: %s", strerror(errno));
			tunnel_receiver_close(builtin->receiver);
			builtin->receiver = NULL;
		}
	}
	return builtin->receiver != NULL;
}

static struct kernel *start(struct builtin *builtin, const char *device, struct error *error)
{
	struct kernel *kernel = NEW(struct kernel);
	struct clock *clock = &builtin->daemon->loop->clock;

	kernel->builtin = builtin;
	kernel->hooks = (struct hooks){&builtin->netlink, &kernel->object};
	kernel->settings = (struct kernel_settings){map_seed(), KERNEL_VERSION_OF_TABLES};
	kernel->ipsec.socket = mnl_socket_open2(NETLINK_XFRM, SOCK_CLOEXEC);
	entries_init(&kernel->entries, builtin, &kernel->object);
	timer_init(&kernel->tick, clock, on_tick, kernel);
	timer_init(&kernel->site_changed, clock, on_site_changed, kernel);
	if (object_load(&kernel->object, error) &&
	    devices_make(&builtin->netlink, device, kernel->object.programs[ROLE_DECAPSULATE],
	                 error) &&
	    open_receiver(kernel, error))
		return kernel;
	kernel_close(kernel, true);
	return NULL;
}

bool kernel_open(struct builtin *builtin, const struct builtin_conf *conf, struct error *error)
{
	struct netlink *netlink = &builtin->netlink;
	struct error *why = &builtin->why_not_kernel;
	char owner[IF_NAMESIZE];
	bool alive, left = devices_owner(netlink, owner, &alive);

	if (alive)
		return error_set(error, "cannot bind the data port %d: another LISP router has it",
		                 KERNEL_DATA_PORT);
	if (conf->forwarding == FORWARDING_DAEMON)
		error_set(why, "the configuration says so");
	else
		builtin->kernel = start(builtin, conf->device, why);
	if (left && (!builtin->kernel || strcmp(owner, conf->device) != 0))
		devices_remove_tun(netlink, owner);
	if (!builtin->kernel && link_find(netlink, DEVICE_GPE).index)
		devices_remove(netlink);
	return builtin->kernel || conf->forwarding != FORWARDING_KERNEL ||
	       error_set(error, "cannot forward in the kernel: %s", why->text);
}

void kernel_close(struct kernel *kernel, bool keep)
{
	if (!kernel)
		return;
	struct netlink *netlink = &kernel->builtin->netlink;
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
		devices_remove_tun(&kernel->builtin->netlink, kernel->device);
	memcpy(kernel->device, tun->name, sizeof(kernel->device));
	if (ioctl(tun->fd, TUNSETOWNER, (unsigned long)geteuid()) < 0 ||
	    ioctl(tun->fd, TUNSETPERSIST, 1) < 0)
		log_line(LEVEL_WARNING, "%s will not outlast a restart: %s", tun->name,
		         strerror(errno));
}

void kernel_links_changed(struct kernel *kernel)
{
	if (!kernel || !timer_running(&kernel->tick) || !kernel->builtin->tun)
		return;
	struct builtin *builtin = kernel->builtin;
	struct kernel_settings *settings = &kernel->settings;
	struct error error;

	make_lasting(kernel, builtin->tun);
	if (!devices_make(&builtin->netlink, builtin->tun->name,
	                  kernel->object.programs[ROLE_DECAPSULATE], &error))
		log_limited(LEVEL_ERROR, "%s", error.text);
	devices_set_offload(builtin->site.conf->offload);
	settings->tun = builtin->tun->index;
	settings->gpe = link_find(&builtin->netlink, DEVICE_GPE).index;
	settings->plain = link_find(&builtin->netlink, DEVICE_PLAIN).index;
	settings->check_source = builtin->site.conf->check_source;
	settings->narrowest_mtu = builtin->narrowest_mtu;
	write_settings(kernel);
	hooks_update(&kernel->hooks, &builtin->site, settings->tun, settings->gpe);
	entries_disturb(&kernel->entries);
}

static void adopt(struct kernel *kernel)
{
	struct builtin *builtin = kernel->builtin;
	uint32_t program = tc_program(&builtin->netlink, builtin->tun->index, TC_OUT);

	if (program && adopt_entries(&kernel->entries, program))
		log_line(LEVEL_INFO, "adopted %zu prefixes from the kernel",
		         kernel->entries.tree.count);
	else if (program)
		log_line(LEVEL_INFO, "the kernel's old tables are of another version, or need "
		                     "CAP_SYS_ADMIN to read; filling new ones from the map-cache");
}

/* The programs' route look-ups are made as for a packet from the loopback device. */
static void check_forwarding(const struct builtin_site *site)
{
	static const char *const names[] = {
	        [AFI_IPV4] = "ipv4/conf/lo/forwarding", [AFI_IPV6] = "ipv6/conf/lo/forwarding"};
	bool has[AFI_IPV6 + 1] = {false};

	for (size_t i = 0; i < site->rloc_count; i++)
		has[site->rlocs[i].addr.afi] = true;
	for (unsigned afi = AFI_IPV4; afi <= AFI_IPV6; afi++)
		if (has[afi] && sysctl_is_off(names[afi]))
			log_line(LEVEL_WARNING,
			         "/proc/sys/net/%s is 0, so the daemon sends most packets to "
			         "locators of that family",
			         names[afi]);
}

void kernel_configure(struct kernel *kernel)
{
	if (!kernel)
		return;
	if (!timer_running(&kernel->tick)) {
		adopt(kernel);
		check_forwarding(&kernel->builtin->site);
		timer_start(&kernel->tick, SECOND);
	}
	on_site_changed(kernel);
	entries_review(&kernel->entries, NULL);
	kernel_links_changed(kernel);
	kernel->settings.steering = true;
	write_settings(kernel);
}

void kernel_recheck(struct kernel *kernel, const struct prefix *eid)
{
	if (!kernel || !timer_running(&kernel->tick))
		return;
	if (eid)
		entries_review(&kernel->entries, eid);
	else
		entries_disturb(&kernel->entries);
}

void kernel_site_changed(struct kernel *kernel, const struct prefix *moved)
{
	if (!kernel)
		return;
	if (moved)
		places_suspect(&kernel->places, moved);
	timer_hasten(&kernel->site_changed, 0);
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
		kernel->builtin->counters.dropped.malformed++;
		return true;
	}
	inbound_handler.datagram(kernel->builtin, &outer, packet->data + WRAPPER_SIZE,
	                         ip->len - WRAPPER_SIZE);
	inbound_handler.done(kernel->builtin);
	return true;
}

bool kernel_takes_gpe(const struct kernel *kernel)
{
	return kernel && kernel->hooks.complete && kernel->builtin->site.conf->offload;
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
