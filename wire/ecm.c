#include "wire/ecm.h"

#include <netinet/in.h>

#include "wire/ip.h"

#define BIT_SECURITY 0x08000000
#define UDP_SIZE 8
#define UDP_CHECKSUM_AT 6
#define HOPS 64

/* lispers.net leaves out the IP header when it asks for an EID that is no IP address. */
static bool starts_with_udp(struct reader r)
{
	size_t len = reader_left(&r);

	get_span(&r, 2);
	return get_u16(&r) == LISP_CONTROL_PORT && get_u16(&r) == len;
}

bool ecm_parse(struct reader *r, struct ecm *ecm)
{
	struct ip_header ip;

	if (lisp_word_get(r, LISP_ECM, 0) & BIT_SECURITY)
		reader_fail(r, WIRE_UNSUPPORTED);
	struct reader inner = *r;

	if (!ip_header_get(r, &ip) && starts_with_udp(inner))
		r->status = WIRE_UNSUPPORTED;
	if (reader_ok(r) && (ip.fragment || ip.protocol != IPPROTO_UDP))
		reader_fail(r, WIRE_MALFORMED);
	ecm->from = (struct endpoint){ip.source, get_u16(r)};
	ecm->to = (struct endpoint){ip.destination, get_u16(r)};
	ecm->hops = ip.ttl;
	size_t len = get_u16(r);

	get_span(r, 2);
	if (len < UDP_SIZE || ip.transport + len > ip.len)
		reader_fail(r, WIRE_MALFORMED);
	/* RFC 9301, 5.8 forbids it. Our reply would be taken for an encapsulated packet. */
	if (ecm->from.port == LISP_DATA_PORT || ecm->to.port == LISP_DATA_PORT)
		reader_fail(r, WIRE_MALFORMED);
	ecm->message = get_reader(r, len - UDP_SIZE);
	return reader_ok(r);
}

void ecm_put(struct writer *w, const struct ecm *ecm)
{
	size_t len = UDP_SIZE + reader_left(&ecm->message);

	w->full |= len > UINT16_MAX - IPV4_HEADER_SIZE;
	put_u32(w, lisp_word(LISP_ECM, 0));
	size_t start = w->len;

	ip_header_put(w, &(struct ip_header){ecm->from.addr, ecm->to.addr, .ttl = HOPS,
	                                     .protocol = IPPROTO_UDP});
	size_t udp = w->len;

	put_u16(w, ecm->from.port);
	put_u16(w, ecm->to.port);
	put_u16(w, len);
	put_u16(w, 0);
	put_rest(w, ecm->message);
	if (w->full)
		return;
	ip_set_length(w->data + start, w->len - start);
	/* In both families, the pseudo-header's addresses lie just before the UDP header. */
	size_t addresses = udp - 2 * afi_size(ecm->to.addr.afi);
	uint16_t sum = (uint16_t)~ip_sum(IPPROTO_UDP + (uint32_t)len, w->data + addresses,
	                                 w->len - addresses);

	patch_uint(w, udp + UDP_CHECKSUM_AT, sum ? sum : 0xffff, 2);
}
