#include "router/kernel/hooks.h"

#include <net/if_arp.h>

#include "base/log.h"
#include "base/net/host_view.h"
#include "router/kernel/tc.h"

static int ensure(struct hooks *hooks, unsigned link, enum tc_side side, enum bpf_role role)
{
	if (hooks->ours && tc_program(hooks->netlink, link, side))
		return 0;
	return tc_attach(hooks->netlink, link, side, hooks->object->programs[role]);
}

static bool hook_link(struct hooks *hooks, const struct link_info *link)
{
	bool bare =
	        link->type == ARPHRD_NONE || link->type == ARPHRD_PPP || link->type == ARPHRD_RAWIP;
	int table = hooks->object->tables[TABLE_HOOKED];

	if ((bare || link->type == ARPHRD_ETHER) &&
	    !ensure(hooks, link->index, TC_IN, bare ? ROLE_ARRIVE_BARE : ROLE_ARRIVE_ETHERNET) &&
	    !ensure(hooks, link->index, TC_OUT, bare ? ROLE_LEAVE_BARE : ROLE_LEAVE_ETHERNET))
		return table_put(table, &link->index, &link->index);
	table_delete(table, &link->index);
	return false;
}

static void hook_devices(struct hooks *hooks)
{
	int failure = ensure(hooks, hooks->gpe, TC_IN, ROLE_DECAPSULATE);

	if (!failure && hooks->tun)
		failure = ensure(hooks, hooks->tun, TC_OUT, ROLE_ENCAPSULATE);
	if (failure)
		log_limited(LEVEL_WARNING, "cannot attach a BPF program: %s", strerror(failure));
}

static bool has_link(const struct hooks *hooks, unsigned index)
{
	for (size_t i = 0; i < hooks->link_count; i++)
		if (hooks->links[i].index == index)
			return true;
	return false;
}

static bool is_locator(const struct router_conf *site, const struct addr *addr)
{
	for (size_t i = 0; i < site->rlocs.count; i++)
		if (addr_equal(&site->rlocs.at[i].addr, addr))
			return true;
	return false;
}

static void add_link(struct hooks *hooks, const char *name)
{
	struct link_info link = link_find(hooks->netlink, name);

	if (has_link(hooks, link.index))
		return;
	if (hooks->link_count < ARRAY_LEN(hooks->links) && hook_link(hooks, &link)) {
		hooks->links[hooks->link_count++] = link;
		return;
	}
	hooks->complete = false;
	log_limited(LEVEL_INFO,
	            "%s cannot take our tc filters, so the daemon forwards more of its packets",
	            name);
}

static void unhook(struct hooks *hooks, unsigned index)
{
	if (has_link(hooks, index) || index == hooks->tun || index == hooks->gpe)
		return;
	table_delete(hooks->object->tables[TABLE_HOOKED], &index);
	tc_detach(hooks->netlink, index);
}

void hooks_update(struct hooks *hooks, const struct router_conf *site, unsigned tun, unsigned gpe)
{
	struct hooks old = *hooks;
	const struct host_view *view = host_view();

	hooks->tun = tun;
	hooks->gpe = gpe;
	hooks->link_count = 0;
	hooks->complete = true;
	for (size_t i = 0; i < view->address_count; i++)
		if (is_locator(site, &view->addresses[i].addr))
			add_link(hooks, view->addresses[i].interface->name);
	hook_devices(hooks);
	for (size_t i = 0; i < old.link_count; i++)
		unhook(hooks, old.links[i].index);
	/* An earlier process may have left its filters on any link. */
	for (size_t i = 0; !hooks->ours && i < view->interface_count; i++)
		unhook(hooks, view->interfaces[i].index);
	hooks->ours = true;
}

void hooks_restore(struct hooks *hooks)
{
	for (size_t i = 0; i < hooks->link_count; i++)
		hooks->complete &= hook_link(hooks, &hooks->links[i]);
	hook_devices(hooks);
}
