#include "router/control/reviews.h"

static bool has_address(struct net *net, const char *host, const struct addr *addr)
{
	struct addr its;

	return net->host(net, host, &its) && addr_equal(&its, addr);
}

static bool is_our_server(const struct reviews *reviews, const struct addr *addr)
{
	const struct router_env *env = reviews->env;
	struct addr targets[REDIRECTS_MAX];

	for (size_t i = 0; i < env->site->resolvers.count; i++)
		if (has_address(env->net, env->site->resolvers.at[i].host, addr) ||
		    addrs_include(targets, client_redirects(reviews->client, i, targets), addr))
			return true;
	CONF_EACH (const struct server_conf, server, env->site->servers)
		if (has_address(env->net, server->host, addr))
			return true;
	return false;
}

static struct review_guard *guard_for(struct reviews *reviews, const struct addr *addr)
{
	struct review_server *server = reviews->servers;

	for (; server < reviews->servers + REVIEW_SERVERS_MAX; server++)
		if (addr_equal(&server->addr, addr))
			return &server->guard;
	server = &reviews->servers[reviews->added++ % REVIEW_SERVERS_MAX];
	*server = (struct review_server){*addr, {reviews->started}};
	return &server->guard;
}

static bool take(struct reviews *reviews, const struct datagram *datagram, const struct secret *key)
{
	struct review review;
	enum review_scope scope = review_take(guard_for(reviews, &datagram->from.addr),
	                                      reviews->env->net, datagram, key, &review);

	if (scope < REVIEW_LISTED)
		return scope != REVIEW_FORGED;
	reviews->env->counters->review_notices++;
	if (scope == REVIEW_ALL)
		client_review(reviews->client, NULL);
	for (size_t i = 0; i < review.count; i++)
		client_review(reviews->client, &review.prefixes[i]);
	return true;
}

/* A `map-resolver` section needs no key, so any of ours will do: the notice only makes us ask. */
bool reviews_take_notice(struct reviews *reviews, const struct datagram *datagram)
{
	const struct router_conf *site = reviews->env->site;

	if (!is_our_server(reviews, &datagram->from.addr))
		return false;
	CONF_EACH (const struct server_conf, server, site->servers)
		if (take(reviews, datagram, &server->key))
			return true;
	CONF_EACH (const struct resolver_conf, resolver, site->resolvers)
		if (take(reviews, datagram, &resolver->key))
			return true;
	return false;
}
