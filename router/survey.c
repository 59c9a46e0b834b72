/* Follows the host: its links, addresses and routes, and the site's hosts that move. */
#include "base/log.h"
#include "router/router.h"

void builtin_site_changed(struct builtin *builtin)
{
	const struct builtin_site *site = &builtin->site;
	struct addr working[LOCATORS_MAX];
	size_t count = 0;

	for (size_t i = 0; i < site->rloc_count; i++) {
		const struct addr *rloc = &site->rlocs[i].addr;
		const struct interface_address *own = host_view_address(&builtin->view, rloc);

		if (own && own->interface->up && !own->tentative &&
		    builtin->ops->locator_works(builtin->ctx, rloc))
			working[count++] = *rloc;
	}
	choose_sources(&builtin->chooser, site->rlocs, site->rloc_count, working, count);
	memset(&builtin->accepted, 0, sizeof(builtin->accepted));
	kernel_site_changed(builtin->kernel, NULL);
}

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
	struct addr rlocs[LOCATORS_MAX];

	for (size_t i = 0; i < builtin->site.rloc_count; i++)
		rlocs[i] = builtin->site.rlocs[i].addr;
	egress_set(builtin->paths.egress, &builtin->view, rlocs, builtin->site.rloc_count);
}

static void mend(struct builtin *builtin)
{
	struct error error;

	tun_raise(builtin->tun, &builtin->netlink);
	if (!routes_replace(&builtin->routes, &builtin->netlink, &builtin->site, &builtin->view,
	                    builtin->tun, &error))
		log_limited(LEVEL_ERROR, "%s", error.text);
	size_t missing =
	        routes_restore(&builtin->routes, &builtin->netlink) + moved_restore(builtin->moved);

	if (missing)
		log_limited(LEVEL_WARNING, "put back %zu of our routes and rules that were removed",
		            missing);
}

void builtin_routes_changed(struct builtin *builtin)
{
	if (!builtin->site.conf)
		return;
	if (builtin->due.mending && builtin->tun)
		mend(builtin);
	if (builtin->due.lans)
		lans_survey(&builtin->lans, &builtin->site, builtin->routes.device_index);
	builtin->due.mending = builtin->due.lans = false;
	set_egress(builtin);
	kernel_recheck(builtin->kernel, NULL);
}

void survey_host(struct builtin *builtin)
{
	host_view_read(&builtin->view);
	builtin->narrowest_mtu = narrowest_mtu(&builtin->view, builtin->routes.device_index);
	builtin->due.mending = builtin->due.lans = true;
	builtin_routes_changed(builtin);
}

void builtin_interfaces_changed(struct builtin *builtin)
{
	if (!builtin->site.conf)
		return;
	survey_host(builtin);
	builtin_site_changed(builtin);
	kernel_links_changed(builtin->kernel);
}

bool builtin_route_heard(struct builtin *builtin, enum routing_news news,
                         const struct host_route *route, uint32_t author)
{
	if (!builtin->site.conf || author == mnl_socket_get_portid(builtin->netlink.socket))
		return false;
	if (news == ROUTING_OVERRUN)
		builtin->lans.links_known = false;
	if (news == ROUTING_OVERRUN || (route && lans_heard(&builtin->lans, &builtin->site, route)))
		builtin->due.lans = true;
	if (!route || (news == ROUTING_REMOVED && route->protocol == ROUTES_PROTOCOL))
		builtin->due.mending = true;
	return builtin->due.lans || builtin->due.mending;
}

enum link_state builtin_lan_state(const struct builtin *builtin, const struct prefix *eid)
{
	return lans_state(&builtin->lans, eid);
}

void builtin_hosts_moved(struct builtin *builtin, const struct prefix *eid, bool away)
{
	moved_set(builtin->moved, eid, away);
	kernel_site_changed(builtin->kernel, eid);
}
