#include "itr-listener/xtr/etr.h"

#include <stdlib.h>

#include "itr-listener/trigger/return_path.h"
#include "itr-listener/xtr/direct.h"
#include "itr-listener/xtr/probe.h"
#include "itr-listener/xtr/solicit.h"
#include "wire/reply.h"

struct etr {
	struct buckets replies; /* by the subnet that they go to */
};

void etr_open(struct itr *itr)
{
	itr->etr = NEW(struct etr);
}

void etr_close(struct itr *itr)
{
	free(itr->etr);
}

static bool add_mapping(struct itr *itr, struct writer *w, const struct site_mapping *mapping,
                        const struct prefix *eid, bool lcaf, const struct addr *probed)
{
	struct record record;

	site_record(itr->conf, mapping, &record);
	record.eid = *eid;
	record.lcaf = lcaf;
	for (size_t i = 0; probed && i < record.locator_count; i++)
		if (addr_equal(&record.locators[i].addr, probed))
			record.locators[i].flags |= LOCATOR_PROBED;
	return map_reply_add(w, &record);
}

static void answer_probe(struct itr *itr, struct writer *w, const struct question *question,
                         const struct addr *probed)
{
	const struct site_mapping *mapping = site_overlapping(itr->conf, &question->eid);

	if (mapping) {
		struct prefix eid = tree_prefix(&mapping->node);

		add_mapping(itr, w, mapping, &eid, question->lcaf, probed);
	}
}

/* The best match and all that lies inside it; if that overflows, a piece that holds nothing. */
static bool answer(struct itr *itr, struct writer *w, uint64_t nonce,
                   const struct question *question)
{
	const struct tree *site = &itr->conf->site;
	struct prefix host = prefix_host(question->eid.iid, &question->eid.addr);
	const struct site_mapping *best = tree_match(site, &question->eid);
	uint8_t scratch[LISP_DATAGRAM_MAX];
	struct writer trial = writer_of(scratch, w->size - w->len);
	struct tree_walk walk;

	if (!best && !(best = tree_match(site, &host)))
		return false;
	struct prefix eid = tree_prefix(&best->node);
	bool fits = true;

	map_reply_begin(&trial, nonce, false);
	TREE_EACH (const struct site_mapping, inner, site, &eid, walk)
		if (!(fits = add_mapping(itr, &trial, inner, &walk.at, question->lcaf, NULL)))
			break;
	if (!fits) {
		eid = tree_piece(site, &host);
		return add_mapping(itr, w, tree_match(site, &host), &eid, question->lcaf, NULL);
	}
	add_mapping(itr, w, best, &eid, question->lcaf, NULL);
	TREE_EACH (const struct site_mapping, inner, site, &eid, walk)
		if (inner != best)
			add_mapping(itr, w, inner, &walk.at, question->lcaf, NULL);
	return true;
}

static void reply(struct itr *itr, const struct incoming *in, const struct datagram *datagram)
{
	const struct map_request *request = &in->request;
	struct prefix subnet = prefix_subnet(0, &in->reply_to.addr);
	struct questions questions = request->questions;
	struct question question;
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);
	/* A probe asks only whether we are there, so it is answered even for a stranger's EID. */
	bool useful = request->probe;

	if (!buckets_take(&itr->etr->replies, hash_prefix(map_seed(), &subnet), itr_now(itr),
	                  itr->conf->reply_rate)) {
		itr->counters.etr_limited++;
		return;
	}
	map_reply_begin(&w, request->nonce, request->probe);
	while (questions_next(&questions, &question)) {
		if (question.name.len)
			continue;
		if (request->probe)
			answer_probe(itr, &w, &question, &datagram->to);
		else
			useful |= answer(itr, &w, request->nonce, &question);
	}
	if (!useful) {
		itr->counters.unexpected++;
		return;
	}
	bool same_family = datagram->to.afi == in->reply_to.addr.afi;

	itr->net->send(itr->net, &in->reply_to, same_family ? &datagram->to : NULL, bytes, w.len);
	itr->counters.etr_replies++;
}

void etr_receive(struct itr *itr, const struct datagram *datagram)
{
	struct incoming in;
	const struct map_request *request = &in.request;

	if (!incoming_parse(itr, datagram, &in))
		return;
	if (!site_is_etr(itr->conf) || (request->probe && in.encapsulated)) {
		itr->counters.unexpected++;
		return;
	}
	if (request->smr)
		solicit_obey(itr, request);
	if (request->probe) {
		probes_heard(itr, &datagram->from.addr, request->nonce);
		solicit_note_peer(itr, &datagram->from.addr);
	}
	if (request->has_mapping)
		return_path_fetch(itr, &request->mapping.eid);
	else if (in.encapsulated)
		return_path_fetch(itr, &request->source);
	if (!request->dont_reply && (request->probe || !request->smr) &&
	    in.reply_to.addr.afi != AFI_NONE)
		reply(itr, &in, datagram);
}
