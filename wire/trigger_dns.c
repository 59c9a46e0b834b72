/* Reads a DNS message as a trigger. */
#include "wire/trigger.h"

#include <ldns/ldns.h>

#include "wire/dns.h"

#define SECTIONS 4

struct dns_parser {
	struct reader r;
	struct trigger *trigger;
	struct answer *answer;
	ldns_buffer *rdata; /* of the record in hand, with its names uncompressed */
	unsigned rcode;
	bool unusable; /* the message is not of class IN, or is part of a zone transfer */
};

/* RFC 7871, 6. A subnet longer than we would reveal is cut, and a bad one is ignored. */
static void take_subnet(struct reader *r, struct trigger *trigger)
{
	struct prefix given;
	uint8_t scope;

	if (!edns_subnet_get(r, &given, &scope) || reader_left(r))
		return;
	trigger->opted_out = !given.len;
	if (trigger->opted_out)
		return;
	struct prefix subnet = prefix_subnet(0, &given.addr);

	trigger->client = prefix_cut(&subnet, MIN(given.len, subnet.len));
}

static void take_options(struct reader r, struct trigger *trigger)
{
	while (reader_left(&r)) {
		unsigned code = get_u16(&r);
		struct reader value = get_reader(&r, get_u16(&r));

		if (code == EDNS_CLIENT_SUBNET) {
			take_subnet(&value, trigger);
		} else if (code == EDNS_TOKEN && value.len == sizeof(trigger->token)) {
			uint64_t token = get_u64(&value);

			trigger->token = token_is_ours(token) ? token : 0;
		}
	}
}

static bool take_question(struct dns_parser *p, const ldns_rr *rr)
{
	const ldns_rdf *owner = ldns_rr_owner(rr);

	p->trigger->qtype = (uint16_t)ldns_rr_get_type(rr);
	p->unusable = ldns_rr_get_class(rr) != LDNS_RR_CLASS_IN ||
	              p->trigger->qtype == LDNS_RR_TYPE_AXFR ||
	              p->trigger->qtype == LDNS_RR_TYPE_IXFR;
	return name_from_wire(ldns_rdf_data(owner), ldns_rdf_size(owner), &p->trigger->name);
}

static bool take_record(struct dns_parser *p, const ldns_rr *rr, ldns_pkt_section section)
{
	ldns_buffer_clear(p->rdata);
	if (ldns_rr_rdata2buffer_wire(p->rdata, rr) != LDNS_STATUS_OK)
		return false;
	struct answer_record record = {.additional = section == LDNS_SECTION_ADDITIONAL,
	                               .owner = ldns_rdf_data(ldns_rr_owner(rr)),
	                               .owner_len = ldns_rdf_size(ldns_rr_owner(rr)),
	                               .rdata = ldns_buffer_begin(p->rdata),
	                               .rdata_len = ldns_buffer_position(p->rdata),
	                               .type = (uint16_t)ldns_rr_get_type(rr),
	                               .ttl = ldns_rr_ttl(rr)};

	if (record.type == DNS_TYPE_OPT && record.additional) {
		p->rcode |= record.ttl >> 24 << 4; /* its upper bits (RFC 6891, 6.1.3) */
		take_options(reader_of(record.rdata, record.rdata_len), p->trigger);
	} else if (section != LDNS_SECTION_AUTHORITY && ldns_rr_get_class(rr) == LDNS_RR_CLASS_IN) {
		answer_take(p->answer, &record);
	}
	return true;
}

static bool parse_record(struct dns_parser *p, ldns_pkt_section section)
{
	bool question = section == LDNS_SECTION_QUESTION;
	size_t at = p->r.at;
	ldns_rr *rr = NULL;

	/* ldns stops after the fields that it expects, whatever RDLENGTH says. */
	dns_record_skip(&p->r, question);
	bool ok = reader_ok(&p->r) &&
	          ldns_wire2rr(&rr, p->r.data, p->r.at, &at, section) == LDNS_STATUS_OK &&
	          at == p->r.at && (question ? take_question(p, rr) : take_record(p, rr, section));

	ldns_rr_free(rr);
	return ok;
}

static bool parse_message(struct dns_parser *p)
{
	unsigned counts[SECTIONS];

	get_span(&p->r, 2);
	unsigned flags = get_u16(&p->r);

	for (size_t i = 0; i < SECTIONS; i++)
		counts[i] = get_u16(&p->r);
	if (flags & DNS_OPCODE_MASK || counts[LDNS_SECTION_QUESTION] != 1)
		return false;
	p->trigger->form = flags & DNS_FLAG_RESPONSE ? TRIGGER_RESPONSE : TRIGGER_QUERY;
	p->rcode = flags & DNS_RCODE_MASK;
	p->rdata = ldns_buffer_new(LDNS_MIN_BUFLEN);
	bool ok = p->rdata;

	for (unsigned section = 0; section < SECTIONS; section++)
		for (unsigned i = 0; ok && i < counts[section]; i++)
			ok = parse_record(p, section);
	ldns_buffer_free(p->rdata);
	return ok && !reader_left(&p->r);
}

enum trigger_verdict trigger_parse_dns(const uint8_t *data, size_t len, struct trigger *trigger,
                                       struct answer *answer)
{
	struct dns_parser p = {reader_of(data, len), trigger, answer};

	*trigger = (struct trigger){.addrs = answer->addrs};
	answer_reset(answer);
	if (!parse_message(&p))
		return TRIGGER_MALFORMED;
	trigger->denied = !p.unusable && trigger->form == TRIGGER_RESPONSE &&
	                  dns_type_names_host(trigger->qtype) &&
	                  (p.rcode == DNS_RCODE_NXDOMAIN || p.rcode == DNS_RCODE_REFUSED);
	if (p.unusable || p.rcode)
		return TRIGGER_EMPTY;
	if (trigger->form == TRIGGER_QUERY)
		return dns_type_names_host(trigger->qtype) && trigger->name.len > 1 ? TRIGGER_GOOD
		                                                                    : TRIGGER_EMPTY;
	trigger->addr_count = answer->count;
	trigger->ttl = answer->ttl;
	return answer->count ? TRIGGER_GOOD : TRIGGER_EMPTY;
}
