#include "itr-listener/xtr/direct.h"

#include "wire/ecm.h"

bool direct_send(struct itr *itr, const struct addr *to, struct map_request *request,
                 const struct prefix *eid)
{
	uint8_t bytes[LISP_DATAGRAM_MAX];
	struct writer w = WRITER_OF(bytes);

	request->rlocs[0] = itr->net->local(itr->net, to).addr;
	request->rloc_count = 1;
	map_request_put(&w, request, &(struct question){.eid = *eid}, 1);
	if (request->rlocs[0].afi == AFI_NONE || !addr_is_unicast(to) || w.full)
		return false;
	itr->net->send(itr->net, &(struct endpoint){*to, (uint16_t)itr->conf->port}, NULL, bytes,
	               w.len);
	return true;
}

void direct_solicit(struct itr *itr, const struct addr *to, const struct prefix *changed,
                    const struct prefix *its_eid)
{
	/* Deployed routers take the Source-EID as what changed, and the record as their own. */
	struct map_request request = {.smr = true,
	                              .dont_reply = true,
	                              .nonce = itr->net->random(itr->net),
	                              .source = prefix_host(changed->iid, &changed->addr)};

	itr->counters.smrs_sent += direct_send(itr, to, &request, its_eid);
}

/* The sender itself if it is listed, else the first that we can reach. */
static struct addr choose_itr_rloc(struct itr *itr, const struct map_request *request,
                                   const struct addr *sender)
{
	for (size_t i = 0; i < request->rloc_count; i++)
		if (addr_equal(&request->rlocs[i], sender))
			return *sender;
	for (size_t i = 0; i < request->rloc_count; i++)
		if (addr_is_unicast(&request->rlocs[i]) &&
		    itr->net->local(itr->net, &request->rlocs[i]).addr.afi != AFI_NONE)
			return request->rlocs[i];
	return (struct addr){0};
}

bool incoming_parse(struct itr *itr, const struct datagram *datagram, struct incoming *incoming)
{
	struct reader r = reader_of(datagram->data, datagram->len);
	struct ecm ecm;

	incoming->reply_to.port = datagram->from.port;
	incoming->encapsulated = lisp_type(datagram->data, datagram->len) == LISP_ECM;
	if (incoming->encapsulated && ecm_parse(&r, &ecm)) {
		incoming->reply_to.port = ecm.from.port;
		r = ecm.message;
	}
	if (!reader_ok(&r) || !map_request_parse(&r, &incoming->request)) {
		itr_count_unreadable(itr, &r, &datagram->from.addr);
		return false;
	}
	incoming->reply_to.addr = choose_itr_rloc(itr, &incoming->request, &datagram->from.addr);
	return true;
}
