#include "wire/ecm.h"

#include <netinet/in.h>

#include "wire/ip.h"

#define BIT_SECURITY 0x08000000
#define IPV4_FRAGMENT_MASK 0x3fff
#define IPV4_CHECKSUM_AT 10
#define UDP_SIZE 8
#define UDP_CHECKSUM_AT 6
#define HOPS 64

static void addresses_get(struct reader *r, enum afi afi, struct ecm *ecm)
{
	ecm->from.addr = ecm->to.addr = (struct addr){.afi = (uint8_t)afi};
	get_bytes(r, ecm->from.addr.bytes, afi_size(afi));
	get_bytes(r, ecm->to.addr.bytes, afi_size(afi));
}

/* These two start after the first byte, and return the length of the payload. */
static size_t ipv4_get(struct reader *r, size_t header_len, struct ecm *ecm)
{
	get_span(r, 1);
	size_t len = get_u16(r);
	bool fragment = get_u32(r) & IPV4_FRAGMENT_MASK;
	uint8_t protocol = (uint8_t)get_u16(r);

	get_span(r, 2);
	addresses_get(r, AFI_IPV4, ecm);
	if (header_len < IPV4_HEADER_SIZE || len < header_len || fragment ||
	    protocol != IPPROTO_UDP)
		reader_fail(r, WIRE_MALFORMED);
	get_span(r, header_len - IPV4_HEADER_SIZE);
	return len - header_len;
}

static size_t ipv6_get(struct reader *r, struct ecm *ecm)
{
	get_span(r, 3);
	size_t len = get_u16(r);

	if (get_u8(r) != IPPROTO_UDP)
		reader_fail(r, WIRE_MALFORMED);
	get_span(r, 1);
	addresses_get(r, AFI_IPV6, ecm);
	return len;
}

bool ecm_parse(struct reader *r, struct ecm *ecm)
{
	if (lisp_word_get(r, LISP_ECM, 0) & BIT_SECURITY)
		reader_fail(r, WIRE_UNSUPPORTED);
	size_t first = get_u8(r), version = first >> 4;

	if (version != 4 && version != 6)
		reader_fail(r, WIRE_MALFORMED);
	size_t room = version == 4 ? ipv4_get(r, 4 * (first & 0xf), ecm) : ipv6_get(r, ecm);

	ecm->from.port = get_u16(r);
	ecm->to.port = get_u16(r);
	size_t len = get_u16(r);

	get_span(r, 2);
	if (len < UDP_SIZE || len > room)
		reader_fail(r, WIRE_MALFORMED);
	ecm->message = get_reader(r, len - UDP_SIZE);
	return reader_ok(r);
}

/* The Internet checksum (RFC 1071) of `sum` and of all that is written from `start` on. */
static uint16_t checksum_from(const struct writer *w, size_t start, uint32_t sum)
{
	return (uint16_t)~ip_sum(sum, w->data + start, w->len - start);
}

static void ip_put(struct writer *w, const struct ecm *ecm, size_t len)
{
	size_t start = w->len, size = afi_size(ecm->to.addr.afi);
	bool ipv4 = ecm->to.addr.afi == AFI_IPV4;

	if (ipv4) {
		put_u16(w, 0x4500);
		put_u16(w, IPV4_HEADER_SIZE + len);
		put_u32(w, 0);
		put_u8(w, HOPS);
		put_u8(w, IPPROTO_UDP);
		put_u16(w, 0);
	} else {
		put_u32(w, 0x60000000);
		put_u16(w, len);
		put_u8(w, IPPROTO_UDP);
		put_u8(w, HOPS);
	}
	put_bytes(w, ecm->from.addr.bytes, size);
	put_bytes(w, ecm->to.addr.bytes, size);
	if (ipv4)
		patch_uint(w, start + IPV4_CHECKSUM_AT, checksum_from(w, start, 0), 2);
}

void ecm_put(struct writer *w, const struct ecm *ecm)
{
	size_t len = UDP_SIZE + reader_left(&ecm->message);

	w->full |= len > UINT16_MAX - IPV4_HEADER_SIZE;
	put_u32(w, lisp_word(LISP_ECM, 0));
	ip_put(w, ecm, len);
	size_t udp = w->len;

	put_u16(w, ecm->from.port);
	put_u16(w, ecm->to.port);
	put_u16(w, len);
	put_u16(w, 0);
	put_rest(w, ecm->message);
	if (w->full)
		return;
	/* In both families, the pseudo-header's addresses lie just before the UDP header. */
	uint16_t sum =
	        checksum_from(w, udp - 2 * afi_size(ecm->to.addr.afi), IPPROTO_UDP + (uint32_t)len);

	patch_uint(w, udp + UDP_CHECKSUM_AT, sum ? sum : 0xffff, 2);
}
