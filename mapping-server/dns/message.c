/* The Map-Resolver's DNS queries, and what it takes from their answers. */
#include "mapping-server/dns/backend.h"

#include <ldns/ldns.h>

#include "wire/answer.h"
#include "wire/dns.h"
#include "wire/lisp.h"

#define SOA_MINIMUM 6 /* the field's index */

/*
 * Without a client's subnet we send one of length 0. That forbids the resolver to show our own in
 * its place (RFC 7871, 7.1.2), which is the client's too if we run at its site.
 */
static void opt_put(struct writer *w, const struct prefix *subnet,
                    const struct dns_wording *wording)
{
	uint8_t bytes[EDNS_SUBNET_SIZE_MAX];
	struct writer option = WRITER_OF(bytes);
	struct prefix withheld = {.addr.afi = wording->afi};

	if (wording->extras == DNS_WITH_SUBNET)
		edns_subnet_put(&option, subnet->addr.afi ? subnet : &withheld);
	put_u8(w, 0);
	put_u16(w, DNS_TYPE_OPT);
	put_u16(w, LISP_DATAGRAM_MAX);
	put_u32(w, 0);
	put_u16(w, option.len);
	put_bytes(w, bytes, option.len);
}

void dns_query_put(struct writer *w, const struct dns_query *query,
                   const struct dns_wording *wording)
{
	put_u16(w, wording->id);
	put_u16(w, DNS_FLAG_RECURSION_DESIRED);
	put_u16(w, 1);
	put_u32(w, 0);
	put_u16(w, wording->extras != DNS_PLAIN);
	put_bytes(w, query->question->name.wire, query->question->name.len);
	put_u16(w, query->type);
	put_u16(w, DNS_CLASS_IN);
	if (wording->extras != DNS_PLAIN)
		opt_put(w, &query->question->subnet, wording);
}

static bool repeats_question(const struct dns_query *query, struct reader *r)
{
	const struct name *asked = &query->question->name;
	const uint8_t *wire = get_span(r, asked->len);
	struct name name;

	return wire && name_from_wire(wire, asked->len, &name) && name_equal(&name, asked) &&
	       get_u16(r) == query->type && get_u16(r) == DNS_CLASS_IN;
}

/* A server may refuse a subnet (RFC 7871, 7.3), or know no EDNS at all (RFC 6891, 7). */
static enum dns_verdict judge_error(unsigned rcode, const struct dns_wording *wording)
{
	if (rcode == LDNS_RCODE_REFUSED && wording->extras == DNS_WITH_SUBNET)
		return DNS_TOO_MODERN;
	if ((rcode == LDNS_RCODE_FORMERR || rcode == LDNS_RCODE_NOTIMPL) &&
	    wording->extras != DNS_PLAIN)
		return DNS_TOO_MODERN;
	return DNS_FAILED;
}

enum dns_verdict dns_judge(const struct dns_query *query, const struct dns_wording *wording,
                           struct reader message)
{
	unsigned id = get_u16(&message), flags = get_u16(&message), questions = get_u16(&message);
	unsigned rcode = flags & DNS_RCODE_MASK;
	bool error = rcode != LDNS_RCODE_NOERROR && rcode != LDNS_RCODE_NXDOMAIN;

	get_span(&message, DNS_HEADER_SIZE - message.at);
	/* A server that cannot read a query may send back only a header. */
	if (!reader_ok(&message) || id != wording->id || !(flags & DNS_FLAG_RESPONSE) ||
	    !(questions ? repeats_question(query, &message) : error))
		return DNS_UNRELATED;
	if (error)
		return judge_error(rcode, wording);
	return flags & DNS_FLAG_TRUNCATED ? DNS_TRUNCATED : DNS_ANSWERED;
}

/* RFC 7871, 7.3: an answer for another subnet is none, and one without the option is for all. */
static bool take_scope(const ldns_rdf *options, const struct prefix *subnet, uint8_t *scope)
{
	struct reader r = reader_of(ldns_rdf_data(options), ldns_rdf_size(options));

	while (reader_left(&r)) {
		unsigned code = get_u16(&r);
		struct reader value = get_reader(&r, get_u16(&r));
		struct prefix echoed;

		if (code != EDNS_CLIENT_SUBNET)
			continue;
		bool sound = edns_subnet_get(&value, &echoed, scope);

		*scope = MIN(*scope, subnet->len);
		return sound && echoed.len == subnet->len &&
		       addr_equal(&echoed.addr, &subnet->addr);
	}
	return reader_ok(&r);
}

/* The resolver has followed the aliases, and each of them limits the TTL. */
static void take_addresses(const ldns_rr_list *records, unsigned type, struct dns_result *result)
{
	enum afi afi = type == DNS_A ? AFI_IPV4 : AFI_IPV6;

	for (size_t i = 0; i < ldns_rr_list_rr_count(records); i++) {
		const ldns_rr *rr = ldns_rr_list_rr(records, i);
		const ldns_rdf *rdata = ldns_rr_rdf(rr, 0);

		result->ttl = MIN(result->ttl, ldns_rr_ttl(rr));
		if (ldns_rr_get_type(rr) == type && ldns_rr_get_class(rr) == LDNS_RR_CLASS_IN &&
		    rdata && ldns_rdf_size(rdata) == afi_size(afi) && result->count < DNS_ADDRS_MAX)
			result->addrs[result->count++] = addr_make(afi, ldns_rdf_data(rdata));
	}
}

/* RFC 2308, 5. */
static uint32_t negative_ttl(const ldns_rr_list *authority)
{
	for (size_t i = 0; i < ldns_rr_list_rr_count(authority); i++) {
		const ldns_rr *rr = ldns_rr_list_rr(authority, i);
		const ldns_rdf *minimum = ldns_rr_rdf(rr, SOA_MINIMUM);

		if (ldns_rr_get_type(rr) == LDNS_RR_TYPE_SOA && minimum)
			return MIN(ldns_rr_ttl(rr), ldns_rdf2native_int32(minimum));
	}
	return 0;
}

static bool take_packet(const struct dns_query *query, const ldns_pkt *packet,
                        struct dns_result *result)
{
	const struct prefix *subnet = &query->question->subnet;
	const ldns_rdf *options = ldns_pkt_edns_data(packet);
	ldns_pkt_rcode rcode = ldns_pkt_get_rcode(packet);

	if ((rcode != LDNS_RCODE_NOERROR && rcode != LDNS_RCODE_NXDOMAIN) ||
	    ldns_pkt_edns_extended_rcode(packet) || !ldns_pkt_qr(packet))
		return false;
	if (subnet->addr.afi && options && !take_scope(options, subnet, &result->scope))
		return false;
	take_addresses(ldns_pkt_answer(packet), query->type, result);
	if (!result->count)
		result->ttl = MIN(result->ttl, negative_ttl(ldns_pkt_authority(packet)));
	return true;
}

void dns_result_parse(const struct dns_query *query, const uint8_t *message, size_t len,
                      struct dns_result *result)
{
	ldns_pkt *packet = NULL;

	*result = (struct dns_result){.ttl = UINT32_MAX};
	if (!message || ldns_wire2pkt(&packet, message, len) != LDNS_STATUS_OK ||
	    !take_packet(query, packet, result))
		*result = (struct dns_result){.failed = true, .scope = query->question->subnet.len};
	ldns_pkt_free(packet);
}
