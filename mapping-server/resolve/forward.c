#include "mapping-server/resolve/requester.h"

#include "mapping-server/mirror.h"
#include "wire/ecm.h"

/* A mapping with more more-specifics than this is taken to hold another registrant's. */
#define INSIDE_MAX 64

static bool holds_foreign_mapping(const struct table *table, const struct mapping *match)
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

static bool is_ours(const struct requester *requester, const struct endpoint *to)
{
	const struct server_env *env = requester->resolver->env;

	if (to->port != env->conf->port)
		return false;
	if (addrs_include(env->conf->listen.at, env->conf->listen.count, &to->addr))
		return true;
	struct endpoint local = env->net->local(env->net, &to->addr);

	return addr_equal(&to->addr, &requester->local) || addr_equal(&to->addr, &local.addr);
}

/* What a peer has forwarded to us never goes back to it, or it would circle for ever. */
static bool may_go(const struct requester *requester, const struct addr *sender,
                   const struct endpoint *to)
{
	if (addr_equal(&to->addr, sender) && !addr_equal(sender, &requester->reply_to.addr))
		return false;
	return requester_can_reach(requester->resolver->env->net, sender, &to->addr) &&
	       !is_ours(requester, to);
}

static unsigned rank(const struct locator *locator)
{
	return locator->priority + (locator->flags & LOCATOR_REACHABLE ? 0U : 256U);
}

/* Among equals the nonce chooses, so that a retry can get past a dead ETR. */
static bool choose_etr(const struct requester *requester, const struct addr *sender,
                       const struct mapping *match, struct endpoint *etr)
{
	const struct locator *best = NULL;
	struct record record;

	mapping_record(match, &record);
	for (size_t i = 0; i < record.locator_count; i++) {
		const struct locator *locator =
		        &record.locators[(requester->nonce % record.locator_count + i) %
		                         record.locator_count];
		struct endpoint to = {locator->addr, LISP_CONTROL_PORT};

		if ((!best || rank(locator) < rank(best)) && may_go(requester, sender, &to)) {
			best = locator;
			*etr = to;
		}
	}
	return best;
}

static void send_on(const struct requester *requester, const struct datagram *datagram,
                    const struct prefix *eid, const struct endpoint *to)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	struct ecm ecm = {requester->reply_to,
	                  {eid->addr, LISP_CONTROL_PORT},
	                  reader_of(datagram->data, datagram->len)};

	if (ecm.from.addr.afi != eid->addr.afi)
		ecm.from.addr = (struct addr){eid->addr.afi};
	if (lisp_type(datagram->data, datagram->len) == LISP_ECM)
		put_bytes(&w, datagram->data, datagram->len);
	else
		ecm_put(&w, &ecm);
	if (w.full) {
		requester->resolver->env->counters.requests_dropped++;
		return;
	}
	requester->resolver->env->counters.requests_forwarded++;
	requester_send(requester, to, w.data, w.len);
}

bool forward_request(const struct requester *requester, const struct datagram *datagram,
                     const struct prefix *eid, const struct mapping *match)
{
	const struct addr *sender = &datagram->from.addr;
	struct endpoint to;
	bool found;

	if (holds_foreign_mapping(requester->resolver->table, match))
		return false;
	if (mapping_mirrored(match)) {
		to = mirror_endpoint(match->claims->owner);
		found = may_go(requester, sender, &to);
	} else {
		found = choose_etr(requester, sender, match, &to);
	}
	if (!found)
		requester->resolver->env->counters.requests_dropped++;
	else if (requester_may_send(requester, &to.addr))
		send_on(requester, datagram, eid, &to);
	return true;
}
