#include "router/host/native/native.h"

#include <stdlib.h>

#include "base/net/default_route.h"
#include "base/net/route_query.h"
#include "router/host/native/conntrack.h"
#include "router/host/native/reinject.h"
#include "router/host/native/throws.h"

#define REFRESH_LEAD_S 10 /* before a negative entry expires, we look whether it is needed */
#define SWEEP_REST 20     /* times as long as the last listing of flows took */

struct bypass {
	struct tree_node node;
	struct addr remote; /* a host in it */
	uint32_t table;
	uint32_t until; /* clock_seconds(); then it needs a translated flow */
	bool wrong;     /* for some of its addresses */
	bool needed;    /* as the sweep under way has found */
	/* With FATE_GUARDED it is for one host, and lasts only while no default route takes that.
	 */
	struct link guarded;
	struct addr source;
	unsigned link;
};

struct native {
	struct loop *loop;
	struct netlink *netlink;
	const struct routes *routes;
	const struct decider *decider;
	struct netlink conntrack;
	struct reinject reinject;
	struct tree bypasses;
	struct link guarded;
	struct timer sweeper;
	usec rest_until;
};

enum answer {
	ANSWER_NONE,
	ANSWER_NATIVE,
	ANSWER_GUARDED,
	ANSWER_OTHER,
};

static usec now_of(const struct native *native)
{
	return clock_now(native->sweeper.clock);
}

static void sweep_within(struct native *native, usec span)
{
	timer_hasten(&native->sweeper, MAX(span, native->rest_until - now_of(native)));
}

/* A route wins over those of `eid-space` and of the guard only if it is more specific. */
static void narrow_below_device_route(const struct router_conf *site, const struct prefix *host,
                                      struct prefix *uniform)
{
	unsigned len = MAX(uniform->len, 1);

	for (size_t i = 0; i < site->eid_space.count; i++)
		if (prefix_covers(&site->eid_space.at[i], host))
			len = MAX(len, site->eid_space.at[i].len + 1U);
	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++)
		if (prefix_holds(&private_prefixes[i], &host->addr))
			len = MAX(len, private_prefixes[i].len + 1U);
	*uniform = prefix_cut(host, MIN(len, host->len));
}

/* A verdict that is not lasting gives a second: its packets must soon be seen again. */
static enum answer ask(const struct native *native, const struct prefix *host,
                       struct prefix *uniform, uint32_t *until)
{
	const struct router_conf *site = native->decider->env->site;
	struct outlook outlook;

	decide_ahead(native->decider, host, &outlook);
	bool lasts = outlook.verdict.lasting && outlook.seconds > REFRESH_LEAD_S;

	*uniform = outlook.uniform;
	narrow_below_device_route(site, host, uniform);
	*until = clock_seconds(native->sweeper.clock) +
	         (lasts ? outlook.seconds - REFRESH_LEAD_S : 1);
	if (!outlook.remote || site->builtin.proxy_etrs.count)
		return ANSWER_OTHER;
	if (outlook.verdict.fate == FATE_NATIVE)
		return ANSWER_NATIVE;
	if (!outlook.seconds)
		return ANSWER_NONE;
	return outlook.verdict.fate == FATE_GUARDED ? ANSWER_GUARDED : ANSWER_OTHER;
}

static struct bypass *note(struct native *native, const struct prefix *prefix, uint32_t table)
{
	struct bypass *bypass = tree_find(&native->bypasses, prefix);

	if (!bypass) {
		bypass = NEW(struct bypass);
		bypass->remote = prefix->addr;
		tree_insert(&native->bypasses, &bypass->node, prefix);
	}
	bypass->table = table;
	sweep_within(native, SECOND);
	return bypass;
}

/* Writes the routes even for a known one: another program may have removed them. */
static struct bypass *add(struct native *native, const struct prefix *uniform,
                          const struct addr *remote, uint32_t until)
{
	const struct bypass *old = tree_find(&native->bypasses, uniform);
	uint32_t table = throws_table(native->routes, uniform);

	if (!table || (!old && native->bypasses.count >= BYPASSES_MAX))
		return NULL;
	if (old && old->table != table)
		throws_delete(native->netlink, old->table, uniform);
	struct bypass *bypass = note(native, uniform, table);

	bypass->remote = *remote;
	bypass->until = until;
	bypass->wrong = false;
	return throws_add(native->netlink, table, uniform) ? bypass : NULL;
}

static void end(struct native *native, struct bypass *bypass)
{
	struct prefix prefix = tree_prefix(&bypass->node);

	throws_delete(native->netlink, bypass->table, &prefix);
	list_remove(&bypass->guarded);
	tree_remove(&native->bypasses, &bypass->node);
	free(bypass);
}

static struct prefix host_of(const struct bypass *bypass)
{
	return prefix_host(tree_prefix(&bypass->node).iid, &bypass->remote);
}

/* One that has become too wide lasts until the sweep has replaced it where flows need it. */
static void review(struct native *native, struct bypass *bypass)
{
	struct prefix prefix = tree_prefix(&bypass->node), host = host_of(bypass), uniform;
	uint32_t until;
	enum answer answer = ask(native, &host, &uniform, &until);

	bypass->wrong =
	        uniform.len > prefix.len || bypass->table != throws_table(native->routes, &prefix);
	if (answer == ANSWER_GUARDED && !list_linked(&bypass->guarded))
		answer = ANSWER_OTHER;
	if (answer == ANSWER_OTHER && !bypass->wrong)
		end(native, bypass);
	else if (bypass->wrong)
		sweep_within(native, 0);
	else if (answer == ANSWER_NONE || until > clock_seconds(native->sweeper.clock) + 1)
		bypass->until = until;
	else
		bypass->until = MIN(bypass->until, until);
}

void native_changed(struct native *native, const struct prefix *eid)
{
	struct tree_walk walk;

	if (!native || !native->bypasses.count)
		return;
	TREE_EACH (struct bypass, bypass, &native->bypasses, eid, walk)
		review(native, bypass);
	if (!eid)
		return;
	struct prefix inner = *eid;

	for (struct bypass *bypass; (bypass = tree_parent(&native->bypasses, &inner));) {
		inner = tree_prefix(&bypass->node);
		review(native, bypass);
	}
}

static void keep_flow(void *ctx, const struct addr *source, const struct addr *destination)
{
	struct native *native = ctx;
	struct prefix host = prefix_host(0, destination), uniform;
	uint32_t until;

	if (!site_instance_of(native->decider->env->site, source, &host.iid))
		return;
	struct bypass *bypass = tree_match(&native->bypasses, &host);

	if (bypass && bypass->wrong) {
		enum answer answer = ask(native, &host, &uniform, &until);

		bypass = answer == ANSWER_OTHER || answer == ANSWER_GUARDED
		                 ? NULL
		                 : add(native, answer == ANSWER_NATIVE ? &uniform : &host,
		                       destination, until);
	}
	if (bypass) {
		bypass->needed = true;
		bypass->remote = *destination;
	}
}

static bool is_due(const struct native *native, const struct bypass *bypass)
{
	return bypass->wrong || bypass->until <= clock_seconds(native->sweeper.clock);
}

static void sweep(struct native *native)
{
	usec began = now_of(native);
	struct tree_walk walk;
	struct decision decision;

	conntrack_list_translated(&native->conntrack, keep_flow, native);
	native->rest_until = began + SWEEP_REST * (now_of(native) - began);
	TREE_EACH (struct bypass, bypass, &native->bypasses, NULL, walk) {
		struct prefix host = host_of(bypass);
		bool needed = bypass->needed && !bypass->wrong;

		bypass->needed = false;
		if (is_due(native, bypass) && needed)
			decide_packet(native->decider, &host, NULL, &decision);
		else if (is_due(native, bypass))
			end(native, bypass);
	}
}

static void on_sweeper(void *ctx)
{
	struct native *native = ctx;
	struct tree_walk walk;

	TREE_EACH (const struct bypass, bypass, &native->bypasses, NULL, walk) {
		if (is_due(native, bypass)) {
			sweep(native);
			break;
		}
	}
	if (native->bypasses.count)
		sweep_within(native, SECOND);
}

void native_forget(struct native *native)
{
	struct tree_walk walk;

	TREE_EACH (struct bypass, bypass, &native->bypasses, NULL, walk)
		bypass->until = 0;
	if (native->bypasses.count)
		sweep(native);
}

/* The link of the route back to the source; 0 for this host's own packet. */
static unsigned arrival_link(const struct native *native, const struct addr *source)
{
	struct host_route route;

	if (!route_query(&(struct route_question){source, .all_hops = true}, &route) ||
	    route.type != RTN_UNICAST || !route.hop_count ||
	    route.hops[0].link == native->routes->device_index)
		return 0;
	return route.hops[0].link;
}

/* Whether a packet that arrives on that link finds a route that it may take, past our device. */
static bool leads_on(const struct native *native, const struct addr *source, const struct addr *to,
                     unsigned link, bool guarded)
{
	struct route_question question = {to, source, .in_link = link, .all_hops = guarded};
	struct host_route route;

	if (!route_query(&question, &route))
		return true;
	return route.hops[0].link != native->routes->device_index &&
	       !(guarded && is_default_route(&route.to));
}

void native_routes_changed(struct native *native, const struct prefix *to)
{
	if (!native)
		return;
	LIST_EACH (struct bypass, bypass, &native->guarded, guarded)
		if ((!to || prefix_holds(to, &bypass->remote)) &&
		    !leads_on(native, &bypass->source, &bypass->remote, bypass->link, true))
			end(native, bypass);
}

bool native_send(struct native *native, uint32_t iid, struct packet *packet, bool guarded)
{
	struct ip_header *ip = &packet->ip;
	unsigned link = arrival_link(native, &ip->source);
	struct prefix destination = prefix_host(iid, &ip->destination), uniform;
	uint32_t until;
	uint8_t ttl = ip->ttl;

	if (!link || (ask(native, &destination, &uniform, &until) != ANSWER_NATIVE && !guarded))
		return false;
	conntrack_unbind(&native->conntrack, packet);
	struct bypass *bypass =
	        add(native, guarded ? &destination : &uniform, &ip->destination, until);

	if (!bypass)
		return false;
	if (!leads_on(native, &ip->source, &ip->destination, link, guarded)) {
		if (guarded)
			end(native, bypass);
		return false;
	}
	if (guarded) {
		bypass->source = ip->source;
		bypass->link = link;
		list_append(&native->guarded, &bypass->guarded);
	}
	reinject_open(&native->reinject, native->loop, native->netlink);
	/* The kernel forwards it a second time, but it is one hop. */
	ip_rewrite(packet->data, ip, ip->class, MIN(ttl + 1, UINT8_MAX));
	if (reinject_send(&native->reinject, native->netlink, link, packet))
		return true;
	ip_rewrite(packet->data, ip, ip->class, ttl);
	return false;
}

static void adopt(void *ctx, uint32_t table, const struct prefix *prefix)
{
	note(ctx, prefix, table);
}

struct native *native_new(struct loop *loop, struct netlink *netlink, const struct routes *routes,
                          const struct decider *decider)
{
	struct native *native = NEW(struct native);

	*native = (struct native){loop, netlink, routes, decider};
	list_init(&native->guarded);
	timer_init(&native->sweeper, &loop->clock, on_sweeper, native);
	conntrack_open(&native->conntrack);
	reinject_open(&native->reinject, loop, native->netlink);
	throws_adopt(native->netlink, native->routes, adopt, native);
	return native;
}

/* Gives a bypass to each part of that private prefix that a packet could leave for natively. */
static void open_all(struct native *native, const struct prefix *private)
{
	struct prefix host = prefix_host(private->iid, &private->addr), uniform;
	uint32_t until;

	do {
		if (ask(native, &host, &uniform, &until) == ANSWER_NATIVE)
			add(native, &uniform, &host.addr, until);
	} while (prefix_following(&uniform, &host) && prefix_covers(private, &host) &&
	         native->bypasses.count < BYPASSES_MAX);
}

void native_open_guard(struct native *native)
{
	struct tree_walk walk;

	TREE_EACH (const struct cache_entry, entry, &client_cache(native->decider->client)->tree,
	           NULL, walk) {
		for (size_t i = 0; cache_is_no_site(entry) && i < ARRAY_LEN(private_prefixes);
		     i++) {
			struct prefix private = {walk.at.iid, private_prefixes[i].addr,
			                         private_prefixes[i].len};

			if (prefix_overlaps(&private, &walk.at))
				open_all(native, private.len > walk.at.len ? &private : &walk.at);
		}
	}
}

void native_free(struct native *native, enum native_keep keep)
{
	struct tree_walk walk;

	if (!native)
		return;
	TREE_EACH (struct bypass, bypass, &native->bypasses, NULL, walk)
		if (keep == KEEP_NONE || (keep == KEEP_PRIVATE && (!prefix_is_private(&walk.at) ||
		                                                   list_linked(&bypass->guarded))))
			end(native, bypass);
	tree_free_nodes(&native->bypasses, NULL);
	timer_stop(&native->sweeper);
	reinject_close(&native->reinject);
	netlink_close(&native->conntrack);
	free(native);
}

size_t native_count(const struct native *native)
{
	return native ? native->bypasses.count : 0;
}
