#include "router/control/etr.h"

#include "router/control/direct.h"
#include "wire/reply.h"

struct etr {
	const struct router_env *env;
	struct etr_parts parts;
	struct buckets replies; /* by the subnet that they go to */
};

struct etr *etr_new(const struct router_env *env, struct etr_parts parts)
{
	struct etr *etr = NEW(struct etr);

	etr->env = env;
	etr->parts = parts;
	return etr;
}

static bool add_mapping(struct etr *etr, struct writer *w, const struct site_mapping *mapping,
                        const struct prefix *eid, bool lcaf, const struct addr *probed)
{
	struct record record;

	database_record(etr->parts.database, mapping, &record);
	record.eid = *eid;
	record.lcaf = lcaf;
	for (size_t i = 0; probed && i < record.locator_count; i++)
		if (addr_equal(&record.locators[i].addr, probed))
			record.locators[i].flags |= LOCATOR_PROBED;
	return map_reply_add(w, &record);
}

static void disclaim(struct etr *etr, const struct prefix *eid)
{
	struct prefix host = prefix_host(eid->iid, &eid->addr);

	if (host.addr.afi)
		servers_disclaim(etr->parts.servers, &host);
}

/* A reply without a record tells the ITR that we do not serve that prefix. */
static void answer_probe(struct etr *etr, struct writer *w, const struct question *question,
                         const struct addr *probed)
{
	const struct site_mapping *mapping =
	        database_overlapping(etr->parts.database, &question->eid);

	if (!mapping && etr->env->site->builtin.proxy_for.count) {
		/* A proxy ETR takes packets for anywhere, so any mapping may name it. */
		struct record any = {.eid = question->eid,
		                     .lcaf = question->lcaf,
		                     .ttl = 1,
		                     .authoritative = true,
		                     .locator_count = 1};

		any.locators[0] = locator_of(probed);
		any.locators[0].flags |= LOCATOR_LOCAL | LOCATOR_PROBED;
		map_reply_add(w, &any);
	} else if (!mapping) {
		disclaim(etr, &question->eid);
	} else if (moves_has_left(etr->parts.moves, &question->eid)) {
		moves_doubt(etr->parts.moves, &question->eid);
	} else {
		struct prefix eid = tree_prefix(&mapping->node);

		add_mapping(etr, w, mapping, &eid, question->lcaf, probed);
	}
}

/*
 * The best match and all its more-specifics (RFC 9301, 5.5). If they do not fit, the widest prefix
 * around the host that has no more-specific.
 */
static bool answer(struct etr *etr, struct writer *w, uint64_t nonce,
                   const struct question *question)
{
	const struct tree *site = &etr->env->site->mappings;
	struct prefix host = prefix_host(question->eid.iid, &question->eid.addr);
	const struct site_mapping *best = tree_match(site, &question->eid);
	uint8_t scratch[LISP_DATAGRAM_MAX];
	struct writer trial = writer_of(scratch, w->size - w->len);
	struct tree_walk walk;

	if (!best)
		best = tree_match(site, &host);
	if (!best || !database_offers(etr->parts.database, best)) {
		disclaim(etr, &host);
		return false;
	}
	struct prefix eid = tree_prefix(&best->node);
	bool fits = true;

	map_reply_begin(&trial, nonce, false);
	TREE_EACH (const struct site_mapping, inner, site, &eid, walk)
		if (!(fits = add_mapping(etr, &trial, inner, &walk.at, question->lcaf, NULL)))
			break;
	if (!fits) {
		eid = tree_uniform(site, &host);
		return add_mapping(etr, w, tree_match(site, &host), &eid, question->lcaf, NULL);
	}
	add_mapping(etr, w, best, &eid, question->lcaf, NULL);
	TREE_EACH (const struct site_mapping, inner, site, &eid, walk)
		if (inner != best)
			add_mapping(etr, w, inner, &walk.at, question->lcaf, NULL);
	return true;
}

static void reply(struct etr *etr, const struct incoming *in, const struct datagram *datagram)
{
	const struct map_request *request = &in->request;
	struct prefix subnet = prefix_subnet(0, &in->reply_to.addr);
	struct questions questions = request->questions;
	struct question question;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	/* A probe asks only whether we are there, so it is answered even for an EID that is not
	 * ours. */
	bool useful = request->probe;
	struct addr probed = net_outside(etr->env->net, &datagram->to);

	if (!buckets_take(&etr->replies, hash_prefix(map_seed(), &subnet), env_now(etr->env),
	                  etr->env->site->reply_rate)) {
		etr->env->counters->etr_limited++;
		return;
	}
	map_reply_begin(&w, request->nonce, request->probe);
	while (questions_next(&questions, &question)) {
		if (question.name.len)
			continue;
		if (request->probe)
			answer_probe(etr, &w, &question, &probed);
		else
			useful |= answer(etr, &w, request->nonce, &question);
	}
	if (!useful) {
		etr->env->counters->unexpected++;
		return;
	}
	if (request->probe && nonce_is_marked(request->nonce) &&
	    etr->parts.takes_gpe(etr->parts.ctx))
		map_reply_offer_gpe(&w);
	bool same_family = datagram->to.afi == in->reply_to.addr.afi;

	etr->env->net->send(etr->env->net, &in->reply_to, same_family ? &datagram->to : NULL, bytes,
	                    w.len);
	etr->env->counters->etr_replies++;
}

void etr_receive(struct etr *etr, const struct datagram *datagram)
{
	struct incoming in;
	const struct map_request *request = &in.request;

	if (!incoming_parse(etr->env, datagram, &in))
		return;
	if (!site_is_etr(etr->env->site) || (request->probe && in.encapsulated)) {
		etr->env->counters->unexpected++;
		return;
	}
	if (request->smr)
		solicit_obey(etr->parts.solicitor, request);
	if (request->probe) {
		probes_heard(etr->parts.probes, &datagram->from.addr, request->nonce);
		solicit_note_peer(etr->parts.solicitor, &datagram->from.addr);
	}
	if (request->has_mapping)
		etr->parts.announced(etr->parts.ctx, &request->mapping.eid);
	else if (in.encapsulated)
		etr->parts.announced(etr->parts.ctx, &request->source);
	if (!request->dont_reply && (request->probe || !request->smr) &&
	    in.reply_to.addr.afi != AFI_NONE)
		reply(etr, &in, datagram);
}
