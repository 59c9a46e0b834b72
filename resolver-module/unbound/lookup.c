#include "resolver-module/unbound/lookup.h"

#include "base/containers/hash.h"
#include "wire/dns.h"

/* RFC 7871, 6. With a subnet of length 0 the client opts out, and then it has no address. */
static bool read_subnet(struct lookup *lookup, const struct edns_option *option)
{
	struct reader r = reader_of(option->opt_data, option->opt_len);
	struct prefix given;
	uint8_t scope;

	/* Some clients that opt out give no address family either. */
	if (option->opt_len == 4 && option->opt_data[2] == 0)
		given = (struct prefix){0};
	else if (!edns_subnet_get(&r, &given, &scope) || reader_left(&r))
		return false;
	lookup->client.len = MIN(given.len, prefix_subnet(0, &given.addr).len);
	lookup->client.addr = prefix_cut(&given, lookup->client.len).addr;
	return true;
}

/* A forwarder may name its own client in an EDNS option. Each cached answer comes this way. */
__attribute__((flatten)) static void
read_client(struct lookup *lookup, const struct comm_reply *client, const struct edns_data *edns)
{
	struct addr *asker = &lookup->client.addr;

	lookup->client.len = 0;
	lookup->client.asker.afi = AFI_NONE;
	for (const struct edns_option *option = edns->opt_list_in; option; option = option->next) {
		if (option->opt_code == EDNS_CLIENT_SUBNET && read_subnet(lookup, option)) {
			asker = &lookup->client.asker;
			break;
		}
	}
	*asker = endpoint_from_sockaddr(&client->client_addr).addr;
	if (asker->afi == AFI_IPV6)
		lookup->client.scope =
		        ((const struct sockaddr_in6 *)&client->client_addr)->sin6_scope_id;
}

bool lookup_read_question(struct lookup *lookup, const struct query_info *qinfo,
                          const struct local_rrset *alias, const struct comm_reply *client,
                          const struct edns_data *edns)
{
	if (!qinfo->qname || qinfo->qclass != LDNS_RR_CLASS_IN)
		return false;
	lookup->name = alias ? alias->rrset->rk.dname : qinfo->qname;
	lookup->name_len = alias ? alias->rrset->rk.dname_len : qinfo->qname_len;
	lookup->qtype = qinfo->qtype;
	read_client(lookup, client, edns);
	return true;
}

bool lookup_read_recursion(struct lookup *lookup, const struct module_qstate *qstate)
{
	const struct mesh_reply *client = qstate->mesh_info->reply_list;

	return client && lookup_read_question(lookup, &qstate->qinfo, client->local_alias,
	                                      &client->query_reply, &client->edns);
}

static bool is_bogus(enum sec_status security)
{
	return security == sec_status_bogus || security == sec_status_secure_sentinel_fail;
}

/* The TTL that Unbound gives the client for a record. */
static time_t client_ttl(const struct reply *reply, const struct ub_packed_rrset_key *rrset,
                         size_t index)
{
	const struct packed_rrset_data *data = rrset->entry.data;
	time_t ttl = data->rr_ttl[index];

	/* What response-ip puts into a cached answer has a plain TTL. */
	if (!reply->ttl_base || rrset->rk.flags & PACKED_RRSET_FIXEDTTL)
		return ttl;
	time_t left = ttl - (SERVE_ORIGINAL_TTL ? data->ttl_add : reply->ttl_base);

#ifdef EXPIRED_REPLY_TTL_CALC
	/* Newer versions expire a record at 0, and then give no more than its original TTL. */
	if (rrset->rk.flags & PACKED_RRSET_UPSTREAM_0TTL)
		return 0;
	return left > 0 ? left : MIN(SERVE_EXPIRED_REPLY_TTL, ttl - data->ttl_add);
#else
	return left >= 0 ? left : SERVE_EXPIRED_REPLY_TTL;
#endif
}

static void collect_rrset(const struct reply *reply, size_t index, struct answer *answer)
{
	const struct ub_packed_rrset_key *rrset = reply->rep->rrsets[index];
	const struct packed_rrset_data *data = rrset->entry.data;
	struct answer_record record = {.additional = index >= reply->rep->an_numrrsets,
	                               .owner = rrset->rk.dname,
	                               .owner_len = rrset->rk.dname_len,
	                               .type = ntohs(rrset->rk.type)};

	if (ntohs(rrset->rk.rrset_class) != LDNS_RR_CLASS_IN || is_bogus(data->security))
		return;
	for (size_t i = 0; i < data->count; i++) {
		/* Unbound keeps each RDATA behind its two bytes of length. */
		record.rdata = data->rr_data[i] + 2;
		record.rdata_len = data->rr_len[i] - 2;
		record.ttl = (uint32_t)client_ttl(reply, rrset, i);
		answer_take(answer, &record);
	}
}

static void collect(const struct lookup *lookup, struct answer *answer)
{
	const struct reply *reply = CONTAINER_OF(lookup, const struct reply, lookup);
	const struct reply_info *rep = reply->rep;

	for (size_t i = 0; i < rep->rrset_count; i++)
		if (i < rep->an_numrrsets || i >= rep->an_numrrsets + rep->ns_numrrsets)
			collect_rrset(reply, i, answer);
}

/* Most records are IPv4 addresses, and a constant length makes their hash much cheaper. */
static uint64_t digest_record(uint64_t seed, const uint8_t *data, size_t len)
{
	uint32_t ipv4;

	if (len != 2 + sizeof(ipv4))
		return hash_bytes(seed, data, len);
	memcpy(&ipv4, data + 2, sizeof(ipv4));
	return hash_u64(seed, ipv4);
}

/* A sum, so that the order of the records does not matter. */
static uint64_t digest_rrset(uint64_t seed, const struct ub_packed_rrset_key *rrset)
{
	const struct packed_rrset_data *data = rrset->entry.data;
	uint64_t sum = 0;

	if (dns_type_names_host(ntohs(rrset->rk.type)))
		for (size_t i = 0; i < data->count; i++)
			sum += digest_record(seed, data->rr_data[i], data->rr_len[i]);
	return sum;
}

bool lookup_read_answer(struct reply *reply, uint64_t seed)
{
	const struct reply_info *rep = reply->rep;
	bool has_targets = false;
	uint64_t digest = 0;

	if (!rep || FLAGS_GET_RCODE(rep->flags) != LDNS_RCODE_NOERROR || is_bogus(rep->security))
		return false;
	for (size_t i = 0; i < rep->an_numrrsets; i++) {
		unsigned type = ntohs(rep->rrsets[i]->rk.type);

		has_targets |=
		        type == DNS_SRV || type == DNS_MX || type == DNS_SVCB || type == DNS_HTTPS;
		digest += digest_rrset(seed, rep->rrsets[i]);
	}
	for (size_t i = rep->an_numrrsets + rep->ns_numrrsets; has_targets && i < rep->rrset_count;
	     i++)
		digest += digest_rrset(seed, rep->rrsets[i]);
	reply->lookup.digest = digest + ((uint64_t)reply->lookup.client.len << 16);
	reply->lookup.collect = collect;
	return digest != 0;
}
