#include "tests/unit/support/frame.h"

#include <netinet/in.h>

#define UDP_SIZE 8
#define TCP_SIZE 20

static void zeros_put(struct writer *w, size_t len)
{
	while (len--)
		put_u8(w, 0);
}

static void link_put(struct writer *w, const struct frame_spec *spec)
{
	unsigned ethertype = spec->pppoe ? 0x8864 : spec->ipv6 ? 0x86dd : 0x0800;

	if (spec->link == DLT_RAW)
		return;
	zeros_put(w, spec->link == DLT_EN10MB ? 12 : spec->link == DLT_LINUX_SLL ? 14 : 0);
	put_u16(w, spec->tags ? 0x88a8 : ethertype);
	zeros_put(w, spec->link == DLT_LINUX_SLL2 ? 18 : 0);
	for (unsigned left = spec->tags; left; left--) {
		put_u16(w, 100);
		put_u16(w, left > 1 ? 0x8100 : ethertype);
	}
	if (spec->pppoe) {
		put_uint(w, 0x110000010000, 6);
		put_u16(w, spec->ipv6 ? 0x57 : 0x21);
	}
}

static void ipv4_put(struct writer *w, const struct frame_spec *spec, size_t len, size_t offset,
                     bool more)
{
	put_u16(w, 0x4500);
	put_u16(w, 20 + len);
	put_u16(w, spec->id);
	put_u16(w, (more ? 0x2000 : spec->tcp ? 0x4000 : 0) | offset / 8);
	put_u16(w, spec->tcp ? IPPROTO_TCP : IPPROTO_UDP);
	put_u16(w, 0);
	put_u64(w, 0x0a01000a0a010035);
}

/* UDP gets a Hop-by-Hop header, and a Fragment header even where it is whole. */
static void ipv6_put(struct writer *w, const struct frame_spec *spec, size_t len, size_t offset,
                     bool more)
{
	put_u32(w, 0x60000000);
	put_u16(w, spec->tcp ? len : 16 + len);
	put_u8(w, spec->tcp ? IPPROTO_TCP : IPPROTO_HOPOPTS);
	put_u8(w, 64);
	put_u64(w, 0x20010db800010000);
	put_u64(w, 0x10);
	put_u64(w, 0x20010db800010000);
	put_u64(w, 0x53);
	if (spec->tcp)
		return;
	put_u8(w, IPPROTO_FRAGMENT);
	zeros_put(w, 7);
	put_u8(w, IPPROTO_UDP);
	put_u8(w, 0);
	put_u16(w, offset | more);
	put_u32(w, spec->id);
}

void frame_put(struct writer *w, const struct frame_spec *spec, struct reader data, size_t offset,
               size_t len)
{
	size_t total = data.len + (spec->tcp ? 0 : UDP_SIZE);
	size_t end = offset + MIN(len, total - offset);

	link_put(w, spec);
	if (spec->tcp) {
		(spec->ipv6 ? ipv6_put : ipv4_put)(w, spec, TCP_SIZE + end - offset, 0, false);
		put_u16(w, spec->id);
		put_u16(w, 53);
		put_u32(w, spec->sequence + offset - spec->syn);
		put_u32(w, 0);
		put_u64(w, spec->syn ? 0x5002ffff00000000 : 0x5010ffff00000000);
		put_bytes(w, data.data + offset, end - offset);
		return;
	}
	(spec->ipv6 ? ipv6_put : ipv4_put)(w, spec, end - offset, offset, end < total);
	if (!offset) {
		put_u32(w, 5353 << 16 | 53);
		put_u32(w, total << 16);
		offset = UDP_SIZE;
	}
	put_bytes(w, data.data + offset - UDP_SIZE, end - offset);
}
