#include "wire/reply.h"

#define BIT_PROBE 0x08000000

bool map_reply_parse(struct reader *r, struct map_reply *reply)
{
	uint32_t word = lisp_word_get(r, LISP_MAP_REPLY, 0);

	reply->probe = word & BIT_PROBE;
	reply->nonce = get_u64(r);
	return records_parse(r, word & UINT8_MAX, &reply->records);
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
