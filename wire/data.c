#include "wire/data.h"

enum {
	FLAG_INSTANCE = 0x08,
	FLAG_KEY = 0x03
};
enum {
	ECN_NOT_ECT,
	ECN_ECT1,
	ECN_ECT0,
	ECN_CE,
	ECN_MASK = 3
};

bool data_header_parse(struct reader *r, uint32_t *iid)
{
	uint8_t flags = get_u8(r);

	get_span(r, 3);
	uint32_t word = get_u32(r);

	*iid = flags & FLAG_INSTANCE ? word >> 8 : 0;
	if (flags & FLAG_KEY)
		reader_fail(r, WIRE_UNSUPPORTED);
	return reader_ok(r);
}

void data_header_put(struct writer *w, uint32_t iid)
{
	put_u8(w, iid ? FLAG_INSTANCE : 0);
	put_uint(w, 0, 3);
	put_u32(w, iid << 8);
}

bool data_inner_class(uint8_t outer, uint8_t inner, uint8_t *result)
{
	unsigned ecn = inner & ECN_MASK, outer_ecn = outer & ECN_MASK;

	if (outer_ecn == ECN_CE && ecn == ECN_NOT_ECT)
		return false;
	if (outer_ecn == ECN_CE || (outer_ecn == ECN_ECT1 && ecn == ECN_ECT0))
		ecn = outer_ecn;
	*result = (uint8_t)((outer & ~ECN_MASK) | ecn);
	return true;
}
