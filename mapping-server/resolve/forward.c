#include "mapping-server/resolve/forward.h"

#include "mapping-server/mirror.h"
#include "wire/ecm.h"

/* With more than this inside a mapping, we do not look whose they are. */
#define INSIDE_MAX 64

static bool holds_anothers(const struct table *table, const struct mapping *match)
{
	struct prefix eid = tree_prefix(&match->node);
	struct tree_walk walk;
	size_t count = 0;

	TREE_EACH (const struct mapping, mapping, &table->tree, &eid, walk) {
		const struct claim *claim = mapping_claim(mapping, match->claims->owner);

		if (!claim || !mapping_uses(mapping, claim) || count++ > INSIDE_MAX)
			return true;
	}
	return false;
}

static bool is_ours(struct server *server, const struct asker *asker, const struct endpoint *to)
{
	if (to->port != server->conf->port)
		return false;
	if (addrs_include(server->conf->listen.at, server->conf->listen.count, &to->addr))
		return true;
	struct endpoint local = server->net->local(server->net, &to->addr);

	return addr_equal(&to->addr, &asker->local) || addr_equal(&to->addr, &local.addr);
}

/* What a peer has forwarded to us never goes back to it, or it would circle for ever. */
static bool may_go(struct server *server, const struct asker *asker, const struct addr *sender,
                   const struct endpoint *to)
{
	if (addr_equal(&to->addr, sender) && !addr_equal(sender, &asker->reply_to.addr))
		return false;
	return asker_can_reach(server, sender, &to->addr) && !is_ours(server, asker, to);
}

static unsigned rank(const struct locator *locator)
{
	return locator->priority + (locator->flags & LOCATOR_REACHABLE ? 0U : 256U);
}

/* Among equals the nonce chooses, so that a retry can get past a dead ETR. */
static bool choose_etr(struct server *server, const struct asker *asker, const struct addr *sender,
                       const struct mapping *match, struct endpoint *etr)
{
	const struct locator *best = NULL;
	struct record record;

	mapping_record(match, &record);
	for (size_t i = 0; i < record.locator_count; i++) {
		const struct locator *locator =
		        &record.locators[(asker->nonce % record.locator_count + i) %
		                         record.locator_count];
		struct endpoint to = {locator->addr, LISP_CONTROL_PORT};

		if ((!best || rank(locator) < rank(best)) && may_go(server, asker, sender, &to)) {
			best = locator;
			*etr = to;
		}
	}
	return best;
}

static void send_on(struct server *server, const struct asker *asker,
                    const struct datagram *datagram, const struct prefix *eid,
                    const struct endpoint *to)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct ecm ecm = {asker->reply_to,
	                  {eid->addr, LISP_CONTROL_PORT},
	                  reader_of(datagram->data, datagram->len)};

	if (ecm.from.addr.afi != eid->addr.afi)
		ecm.from.addr = (struct addr){eid->addr.afi};
	if (lisp_type(datagram->data, datagram->len) == LISP_ECM)
		put_bytes(&w, datagram->data, datagram->len);
	else
		ecm_put(&w, &ecm);
	if (w.full) {
		server->counters.requests_dropped++;
		return;
	}
	server->counters.requests_forwarded++;
	asker_send(asker, server, to, w.data, w.len);
}

bool forward_request(struct server *server, const struct asker *asker,
                     const struct datagram *datagram, const struct prefix *eid,
                     const struct mapping *match)
{
	const struct addr *sender = &datagram->from.addr;
	struct endpoint to;
	bool found;

	if (holds_anothers(&server->table, match))
		return false;
	if (mapping_mirrored(match)) {
		to = mirror_endpoint(match->claims->owner);
		found = may_go(server, asker, sender, &to);
	} else {
		found = choose_etr(server, asker, sender, match, &to);
	}
	if (!found)
		server->counters.requests_dropped++;
	else if (asker_may_send(asker, server, &to.addr))
		send_on(server, asker, datagram, eid, &to);
	return true;
}
