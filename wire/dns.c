#include "wire/dns.h"

void dns_record_skip(struct reader *r, bool question)
{
	unsigned label;

	while ((label = get_u8(r)) && label <= DNS_LABEL_MAX)
		get_span(r, label);
	get_span(r, (label ? 1U : 0U) + (question ? 4U : 8U));
	if (!question)
		get_span(r, get_u16(r));
}

void edns_subnet_put(struct writer *w, const struct prefix *subnet)
{
	size_t size = (subnet->len + 7U) / 8;

	put_u16(w, EDNS_CLIENT_SUBNET);
	put_u16(w, 4 + size);
	put_u16(w, subnet->addr.afi);
	put_u8(w, subnet->len);
	put_u8(w, 0);
	put_bytes(w, subnet->addr.bytes, size);
}

bool edns_subnet_get(struct reader *r, struct prefix *subnet, uint8_t *scope)
{
	unsigned afi = get_u16(r);

	*subnet = (struct prefix){.addr.afi = (uint8_t)afi, .len = get_u8(r)};
	*scope = get_u8(r);
	if (!afi_size(afi) || subnet->len > 8 * afi_size(afi))
		return false;
	get_bytes(r, subnet->addr.bytes, (subnet->len + 7U) / 8);
	return reader_ok(r);
}
