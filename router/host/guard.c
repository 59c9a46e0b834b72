#include "router/host/guard.h"

#include <errno.h>
#include <ldns/ldns.h>
#include <linux/fib_rules.h>

#include "base/log.h"
#include "base/net/default_route.h"
#include "base/net/route_query.h"
#include "router/host/leftovers.h"

#define PEERS_FRESH (5 * SECOND)

/* ---- This host's own peers ---- */

static void add_peer(struct tree *peers, const struct addr *addr)
{
	struct prefix host = prefix_host(0, addr);

	if (prefix_is_private(&host) && peers->count < GUARD_PEERS_MAX && !tree_find(peers, &host))
		tree_insert(peers, NEW(struct tree_node), &host);
}

static void add_server(struct tree *peers, struct net *net, const char *name)
{
	struct addr addr;

	if (net->host(net, name, &addr))
		add_peer(peers, &addr);
}

static void add_resolvers(struct tree *peers, const char *path)
{
	ldns_resolver *resolver;

	if (ldns_resolver_new_frm_file(&resolver, path) != LDNS_STATUS_OK)
		return;
	for (size_t i = 0; i < ldns_resolver_nameserver_count(resolver); i++) {
		const ldns_rdf *server = ldns_resolver_nameservers(resolver)[i];
		struct addr addr = addr_make(
		        ldns_rdf_get_type(server) == LDNS_RDF_TYPE_A ? AFI_IPV4 : AFI_IPV6,
		        ldns_rdf_data(server));

		add_peer(peers, &addr);
	}
	ldns_resolver_deep_free(resolver);
}

static void list_peers(struct guard *guard)
{
	const struct router_env *env = &guard->xtr->env;
	const struct map *sets = &client_cache(guard->xtr->client)->sets;
	struct tree *peers = &guard->peers;

	tree_free_nodes(peers, NULL);
	CONF_EACH (const struct resolver_conf, resolver, env->site->resolvers)
		add_server(peers, env->net, resolver->host);
	CONF_EACH (const struct server_conf, server, env->site->servers)
		add_server(peers, env->net, server->host);
	add_resolvers(peers, "/etc/resolv.conf");
	add_resolvers(peers, "/run/systemd/resolve/resolv.conf");
	for (size_t slot = 0; slot < sets->size; slot++) {
		for (const struct map_node *node = sets->slots[slot]; node; node = node->next) {
			const struct locset *set = CONTAINER_OF(node, struct locset, node);

			for (size_t i = 0; i < set->count; i++)
				add_peer(peers, &set->at[i].addr);
		}
	}
	guard->peers_until = env_now(env) + PEERS_FRESH;
}

static bool is_peer(struct guard *guard, const struct addr *addr)
{
	struct prefix host = prefix_host(0, addr);

	if (env_now(&guard->xtr->env) >= guard->peers_until)
		list_peers(guard);
	return tree_find(&guard->peers, &host);
}

void guard_release(struct guard *guard)
{
	tree_free_nodes(&guard->peers, NULL);
}

/* What comes from our device skips our rules, so the answer is the host's own route. */
bool guard_lets_out(struct guard *guard, const struct ip_header *ip)
{
	struct route_question question = {&ip->destination, &ip->source,
	                                  .in_link = guard->routes->device_index, .all_hops = true};
	struct host_route route;

	if (host_view_address(host_view(), &ip->source) && is_peer(guard, &ip->destination))
		return true;
	return route_query(&question, &route) && route.type == RTN_UNICAST &&
	       !is_default_route(&route.to);
}

/* ---- The host's other routes, while no daemon runs ---- */

static bool is_hosts_lookup(const struct nlmsghdr *message)
{
	const struct fib_rule_hdr *rule = mnl_nlmsg_get_payload(message);

	return rule->action == FR_ACT_TO_TBL && !(rule->flags & FIB_RULE_INVERT) &&
	       rule_number(message, FRA_PROTOCOL) != ROUTES_PROTOCOL;
}

/* Repeats one of the host's rules ahead of ours, for that private prefix and without defaults. */
static void repeat_rule(struct netlink *netlink, const struct nlmsghdr *message,
                        const struct prefix *private, uint32_t priority)
{
	struct fib_rule_hdr rule = *(const struct fib_rule_hdr *)mnl_nlmsg_get_payload(message);
	struct prefix to = {0, netlink_addr(netlink_attribute(message, sizeof(rule), FRA_DST)),
	                    rule.dst_len};
	int32_t suppressed = (int32_t)rule_number(message, FRA_SUPPRESS_PREFIXLEN);
	const struct nlattr *attribute;

	if (rule.family != afi_family(private->addr.afi) ||
	    (to.len && !prefix_overlaps(&to, private)))
		return;
	if (to.len < private->len)
		to = *private;
	rule.dst_len = to.len;
	rule.flags = 0;
	struct nlmsghdr *request =
	        netlink_start(netlink, RTM_NEWRULE, NLM_F_CREATE, &rule, sizeof(rule));

	mnl_attr_for_each(attribute, message, sizeof(rule))
	{
		uint16_t type = mnl_attr_get_type(attribute);

		if (type != FRA_DST && type != FRA_PRIORITY && type != FRA_PROTOCOL &&
		    type != FRA_SUPPRESS_PREFIXLEN)
			mnl_attr_put(request, type, mnl_attr_get_payload_len(attribute),
			             mnl_attr_get_payload(attribute));
	}
	mnl_attr_put(request, FRA_DST, afi_size(to.addr.afi), to.addr.bytes);
	mnl_attr_put_u32(request, FRA_PRIORITY, priority);
	mnl_attr_put_u8(request, FRA_PROTOCOL, ROUTES_PROTOCOL);
	mnl_attr_put_u32(request, FRA_SUPPRESS_PREFIXLEN,
	                 (uint32_t)MAX(suppressed, (int32_t)default_route_len(to.addr.afi)));
	netlink_request(netlink, request, NULL, NULL);
}

static bool guards_within(const struct plan *plan, const struct prefix *private)
{
	for (size_t i = 0; i < plan->count; i++)
		if (plan->steps[i].kind == ROUTE_GUARD &&
		    prefix_holds(private, &plan->steps[i].prefix.addr))
			return true;
	return false;
}

static void repeat_rules(const struct routes *routes, struct netlink *netlink,
                         const struct prefix *private)
{
	struct fib_rule_hdr all = {.family = (uint8_t)afi_family(private->addr.afi)};
	struct netlink_picked rules = {is_hosts_lookup};

	netlink_pick(netlink, netlink_start(netlink, RTM_GETRULE, NLM_F_DUMP, &all, sizeof(all)),
	             RTM_NEWRULE, &rules);
	for (size_t i = 0; i < rules.count; i++)
		if (rule_number(rules.at[i], FRA_PRIORITY) > routes->priority)
			repeat_rule(netlink, rules.at[i], private,
			            routes->priority + PRIORITY_SKIP);
	netlink_drop_picked(&rules);
}

bool guard_is_needed(const struct guard *guard)
{
	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++)
		if (guards_within(&guard->routes->plan, &private_prefixes[i]))
			return true;
	return false;
}

void guard_leave(struct guard *guard, struct netlink *netlink)
{
	struct tree_walk walk;

	list_peers(guard);
	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++) {
		const struct prefix *private = &private_prefixes[i];

		if (!guards_within(&guard->routes->plan, private))
			continue;
		TREE_EACH (const struct tree_node, peer, &guard->peers, private, walk)
			routes_skip_own(guard->routes, netlink, &walk.at);
		repeat_rules(guard->routes, netlink, private);
	}
	log_line(LEVEL_INFO, "until the next start, the site's packets to private addresses in "
	                     "eid-space take no "
	                     "default route; `premap-itr -u` lifts that, and builtin { native = "
	                     "true } avoids it");
}

static bool raise_first(struct netlink *netlink, const struct router_conf *site,
                        struct error *error)
{
	struct tun *absent = NEW(struct tun);
	struct routes routes = {0};

	memcpy(absent->name, site->builtin.device, sizeof(absent->name));
	bool raised = routes_replace(&routes, netlink, site, host_view(), absent, error);

	for (size_t i = 0; i < ARRAY_LEN(private_prefixes); i++)
		if (guards_within(&routes.plan, &private_prefixes[i]))
			repeat_rules(&routes, netlink, &private_prefixes[i]);
	if (!guard_is_needed(&(struct guard){.routes = &routes}))
		routes_remove(&routes, netlink);
	free(routes.plan.steps);
	free(absent);
	return raised;
}

bool guard_raise(const struct router_conf *site, struct error *error)
{
	struct netlink netlink = {0};

	if (site->router != ROUTER_BUILTIN)
		return true;
	if (!netlink_open(&netlink, 0))
		return error_set(error, "cannot open a netlink socket: %s", strerror(errno));
	bool raised = leftovers_exist(&netlink) || raise_first(&netlink, site, error);

	netlink_close(&netlink);
	return raised;
}
