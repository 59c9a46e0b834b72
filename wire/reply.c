#include "wire/reply.h"

#define BIT_PROBE 0x08000000

#define GPE_OFFER 0x7072656d61700001 /* "premap", and 16 bits that say what it offers */

bool map_reply_parse(struct reader *r, struct map_reply *reply)
{
	uint32_t word = lisp_word_get(r, LISP_MAP_REPLY, 0);

	reply->probe = word & BIT_PROBE;
	reply->nonce = get_u64(r);
	bool valid = records_parse(r, word & UINT8_MAX, &reply->records);
	struct reader trailer = *r;

	reply->takes_gpe = valid && reply->probe && get_u64(&trailer) == GPE_OFFER;
	return valid;
}

void map_reply_begin(struct writer *w, uint64_t nonce, bool probe)
{
	put_u32(w, lisp_word(LISP_MAP_REPLY, 0) | bit_if(probe, BIT_PROBE));
	put_u64(w, nonce);
}

bool map_reply_add(struct writer *w, const struct record *record)
{
	return record_append(w, record, 0);
}

void map_reply_offer_gpe(struct writer *w)
{
	if (w->size - w->len >= sizeof(uint64_t))
		put_u64(w, GPE_OFFER);
}
