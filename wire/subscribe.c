#include "wire/subscribe.h"

#define BIT_ACK 0x8000
#define BIT_UNSOLICITED 0x4000
#define BIT_BULK 0x2000
#define BIT_IMMEDIATE 0x1000
#define BIT_REDIRECT 0x0800
#define RESULT_SHIFT 8
#define RESULT_MASK 7U
#define RESULT_TABLE_PARTIAL 5U

bool map_subscribe_parse(struct reader *r, struct map_subscribe *message)
{
	size_t start = r->at;
	uint32_t word = lisp_word_get(r, LISP_EXTENSION, LISP_SUBTYPE_SUBSCRIBE);

	message->ack = word & BIT_ACK;
	message->unsolicited = word & BIT_UNSOLICITED;
	message->bulk = word & BIT_BULK;
	message->immediate = word & BIT_IMMEDIATE;
	message->result = word >> RESULT_SHIFT & RESULT_MASK;
	message->partial = message->result == RESULT_TABLE_PARTIAL;
	if (message->partial)
		message->result = SUBSCRIBE_SUCCESS;
	message->itr_id = get_u32(r);
	auth_get(r, start, &message->auth);
	message->expiry = get_u32(r);
	filters_parse(r, word & UINT8_MAX, &message->filters);
	message->redirect = (struct addr){0};
	if (message->ack && word & BIT_REDIRECT) {
		struct addr mapped = {.afi = AFI_IPV6};

		get_bytes(r, mapped.bytes, sizeof(mapped.bytes));
		message->redirect = addr_unmapped(&mapped);
	}
	return reader_ok(r);
}

void map_subscribe_put(struct writer *w, struct map_subscribe *message,
                       const struct filter_bytes *filters, size_t count, const struct secret *key)
{
	bool redirect = message->ack && message->redirect.afi != AFI_NONE;
	unsigned result = message->partial ? RESULT_TABLE_PARTIAL : message->result & RESULT_MASK;
	uint32_t flags = bit_if(message->ack, BIT_ACK) |
	                 bit_if(message->unsolicited, BIT_UNSOLICITED) |
	                 bit_if(message->bulk, BIT_BULK) |
	                 bit_if(message->immediate, BIT_IMMEDIATE) | bit_if(redirect, BIT_REDIRECT);

	put_u32(w, lisp_word(LISP_EXTENSION, LISP_SUBTYPE_SUBSCRIBE) | flags |
	                   result << RESULT_SHIFT | count);
	put_u32(w, message->itr_id);
	auth_put(w, 0, &message->auth);
	put_u32(w, message->expiry);
	filters_put(w, filters, count);
	if (redirect) {
		struct addr mapped = addr_mapped(&message->redirect);

		put_bytes(w, mapped.bytes, sizeof(mapped.bytes));
	}
	if (!w->full)
		auth_sign(w->data, w->len, &message->auth, key);
}
