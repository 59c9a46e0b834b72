#include "mapping-server/resolve/requester.h"

bool asker_can_reach(struct server *server, const struct addr *sender, const struct addr *to)
{
	struct addr plain = addr_unmapped(to);

	if (!to->afi || plain.afi != to->afi || !addr_is_unicast(to) ||
	    (addr_is_loopback(to) && !addr_is_loopback(sender)))
		return false;
	return to->afi == sender->afi || server->net->local(server->net, to).addr.afi;
}

/* The ITR-RLOC that the request came from, else one of that family, else any. */
static const struct addr *choose_rloc(struct server *server, const struct addr *sender,
                                      const struct map_request *request)
{
	const struct addr *chosen = NULL, *other = NULL;

	for (const struct addr *rloc = request->rlocs; rloc < request->rlocs + request->rloc_count;
	     rloc++) {
		if (rloc->afi != sender->afi) {
			other = other || !rloc->afi ? other : rloc;
		} else if ((!chosen || addr_equal(rloc, sender)) &&
		           asker_can_reach(server, sender, rloc)) {
			chosen = rloc;
		}
	}
	if (!chosen && other && asker_can_reach(server, sender, other))
		return other;
	return chosen;
}

bool asker_identify(struct asker *asker, struct server *server, const struct datagram *datagram,
                    const struct map_request *request, uint16_t port)
{
	const struct addr *sender = &datagram->from.addr;
	const struct addr *rloc = choose_rloc(server, sender, request);

	if (!rloc || !port)
		return false;
	*asker = (struct asker){{*rloc, port},
	                        datagram->to,
	                        request->nonce,
	                        request->source,
	                        sites_by_rloc(&server->sites, sender)};
	if (!addr_equal(rloc, sender) && !site_owns_rloc(&server->sites, asker->site, rloc))
		asker->site = NULL;
	return true;
}

bool asker_may_send(const struct asker *asker, struct server *server, const struct addr *to)
{
	if (asker->site)
		return true;
	struct prefix subnet = prefix_subnet(0, to);

	if (buckets_take(&server->reply_buckets, hash_prefix(map_seed(), &subnet),
	                 server_now(server), server->conf->reply_rate))
		return true;
	server->counters.requests_limited++;
	return false;
}

void asker_send(const struct asker *asker, struct server *server, const struct endpoint *to,
                const uint8_t *data, size_t len)
{
	server->net->send(server->net, to, asker->local.afi == to->addr.afi ? &asker->local : NULL,
	                  data, len);
}
