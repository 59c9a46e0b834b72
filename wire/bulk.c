#include "wire/bulk.h"

#define BIT_REPLY 0x8000
#define BIT_STANDING 0x4000 /* in a request */
#define BIT_MORE 0x4000
#define BIT_REFUSALS 0x2000
#define BIT_PARTIAL 0x1000
#define COUNT_SHIFT 4
#define RESULT_MASK 0xfU

static uint32_t word_get(struct reader *r, bool reply)
{
	uint32_t word = lisp_word_get(r, LISP_EXTENSION, LISP_SUBTYPE_BULK);

	if ((word & BIT_REPLY) != bit_if(reply, BIT_REPLY))
		reader_fail(r, WIRE_MALFORMED);
	return word;
}

bool bulk_request_parse(struct reader *r, struct bulk_request *request)
{
	uint32_t word = word_get(r, false);

	request->standing = word & BIT_STANDING;
	request->id = get_u32(r);
	return filters_parse(r, word & UINT8_MAX, &request->filters);
}

void bulk_request_put(struct writer *w, const struct bulk_request *request,
                      const struct filter_bytes *filters, size_t count)
{
	put_u32(w, lisp_word(LISP_EXTENSION, LISP_SUBTYPE_BULK) |
	                   bit_if(request->standing, BIT_STANDING) | count);
	put_u32(w, request->id);
	filters_put(w, filters, count);
}

bool bulk_reply_parse(struct reader *r, struct bulk_reply *reply)
{
	uint32_t word = word_get(r, true);

	reply->more = word & BIT_MORE;
	reply->partial = word & BIT_PARTIAL;
	reply->result = word & RESULT_MASK;
	reply->id = get_u32(r);
	reply->refusals.count = word & BIT_REFUSALS ? get_u8(r) : 0;
	reply->refusals.bytes = *r;
	for (unsigned i = 0; i < reply->refusals.count; i++) {
		get_span(r, 1);
		get_span(r, get_u8(r));
	}
	return records_parse(r, word >> COUNT_SHIFT & UINT8_MAX, &reply->records);
}

bool bulk_refusals_next(struct bulk_refusals *refusals, struct bulk_refusal *refusal)
{
	if (!refusals->count)
		return false;
	refusals->count--;
	refusal->code = get_u8(&refusals->bytes);
	filter_bytes_get(&refusals->bytes, &refusal->filter);
	return reader_ok(&refusals->bytes);
}

void bulk_reply_begin(struct writer *w, const struct bulk_reply *reply,
                      const struct bulk_refusal *refusals, size_t count)
{
	w->full |= count > UINT8_MAX;
	put_u32(w, lisp_word(LISP_EXTENSION, LISP_SUBTYPE_BULK) | BIT_REPLY |
	                   bit_if(reply->more, BIT_MORE) | bit_if(count, BIT_REFUSALS) |
	                   bit_if(reply->partial, BIT_PARTIAL) | (reply->result & RESULT_MASK));
	put_u32(w, reply->id);
	if (count)
		put_u8(w, count);
	for (size_t i = 0; i < count; i++) {
		put_u8(w, refusals[i].code);
		filter_bytes_put(w, &refusals[i].filter);
	}
}

bool bulk_reply_add(struct writer *w, const struct record *record)
{
	return record_append(w, record, COUNT_SHIFT);
}

void bulk_reply_mark_last(struct writer *w)
{
	struct reader head = reader_of(w->data, w->len);

	patch_uint(w, 0, get_u32(&head) & ~(uint32_t)BIT_MORE, 4);
}
