#include "mapping-server/resolve/requester.h"

#include "mapping-server/learnt_rlocs.h"

bool requester_can_reach(struct net *net, const struct addr *sender, const struct addr *to)
{
	struct addr plain = addr_unmapped(to);

	if (!to->afi || plain.afi != to->afi || !addr_is_unicast(to) ||
	    (addr_is_loopback(to) && !addr_is_loopback(sender)))
		return false;
	return to->afi == sender->afi || net->local(net, to).addr.afi;
}

/* The ITR-RLOC that the request came from, else one of that family, else any. */
static const struct addr *choose_rloc(struct net *net, const struct addr *sender,
                                      const struct map_request *request)
{
	const struct addr *chosen = NULL, *other = NULL;

	for (const struct addr *rloc = request->rlocs; rloc < request->rlocs + request->rloc_count;
	     rloc++) {
		if (rloc->afi != sender->afi) {
			other = other || !rloc->afi ? other : rloc;
		} else if ((!chosen || addr_equal(rloc, sender)) &&
		           requester_can_reach(net, sender, rloc)) {
			chosen = rloc;
		}
	}
	if (!chosen && other && requester_can_reach(net, sender, other))
		return other;
	return chosen;
}

bool requester_identify(struct requester *requester, struct map_resolver *resolver,
                        const struct datagram *datagram, const struct map_request *request,
                        uint16_t port)
{
	const struct addr *sender = &datagram->from.addr;
	const struct addr *rloc = choose_rloc(resolver->env->net, sender, request);

	if (!rloc || !port)
		return false;
	requester->resolver = resolver;
	requester->reply_to.addr = *rloc;
	requester->reply_to.port = port;
	requester->sender = *sender;
	requester->local = datagram->to;
	requester->nonce = request->nonce;
	requester->solicited = request->smr_invoked;
	requester->guess = request->guess;
	requester->source = request->source;
	requester->site = sites_by_rloc(resolver->sites, sender);
	if (!addr_equal(rloc, sender) && !site_owns_rloc(resolver->sites, requester->site, rloc))
		requester->site = NULL;
	return true;
}

/* Else strangers could use up the rate of a site that lists no `rlocs`. */
static bool is_registered(const struct requester *requester)
{
	return addr_equal(&requester->sender, &requester->reply_to.addr) &&
	       rlocs_sites(&requester->resolver->sites->registered, &requester->sender);
}

bool requester_may_send(const struct requester *requester, const struct addr *to)
{
	if (requester->site || is_registered(requester))
		return true;
	struct map_resolver *resolver = requester->resolver;
	struct prefix subnet = prefix_subnet(0, to);

	if (buckets_take(&resolver->reply_buckets, hash_prefix(map_seed(), &subnet),
	                 env_now(resolver->env), resolver->env->conf->reply_rate))
		return true;
	resolver->env->counters.requests_limited++;
	return false;
}

void requester_send(const struct requester *requester, const struct endpoint *to,
                    const uint8_t *data, size_t len)
{
	struct net *net = requester->resolver->env->net;

	net->send(net, to, requester->local.afi == to->addr.afi ? &requester->local : NULL, data,
	          len);
}
