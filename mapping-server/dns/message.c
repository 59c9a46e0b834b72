/* The Map-Resolver's DNS queries, and what it takes from their answers. */
#include "mapping-server/dns/backend.h"

#include <ldns/ldns.h>

#include "base/random.h"
#include "wire/answer.h"
#include "wire/dns.h"
#include "wire/lisp.h"

#define SOA_MINIMUM 6 /* the field's index */

static ldns_rdf *subnet_option(const struct prefix *subnet)
{
	uint8_t option[EDNS_SUBNET_SIZE_MAX];
	struct writer w = WRITER_OF(option);

	edns_subnet_put(&w, subnet);
	return ldns_rdf_new_frm_data(LDNS_RDF_TYPE_UNKNOWN, w.len, option);
}

uint8_t *dns_query_pack(const struct dns_query *query, size_t *len)
{
	const struct dns_question *question = query->question;
	ldns_rdf *name = ldns_dname_new_frm_data(question->name.len, question->name.wire);
	ldns_pkt *packet =
	        name ? ldns_pkt_query_new(name, query->type, LDNS_RR_CLASS_IN, LDNS_RD) : NULL;
	uint8_t *message = NULL;

	if (!packet) {
		ldns_rdf_deep_free(name);
		return NULL;
	}
	ldns_pkt_set_id(packet, (uint16_t)random_u64());
	ldns_pkt_set_edns_udp_size(packet, LISP_DATAGRAM_MAX);
	if (question->subnet.addr.afi)
		ldns_pkt_set_edns_data(packet, subnet_option(&question->subnet));
	ldns_pkt2wire(&message, packet, len);
	ldns_pkt_free(packet);
	return message;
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
