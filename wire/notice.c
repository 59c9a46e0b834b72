#include "wire/notice.h"

static void review_get(struct reader *r, struct review *review)
{
	bool lcaf;

	review->id = get_u64(r);
	review->previous = get_u64(r);
	review->hops = get_u8(r);
	review->count = get_u8(r);
	if (review->count > REVIEW_PREFIXES_MAX)
		reader_fail(r, WIRE_MALFORMED);
	for (size_t i = 0; reader_ok(r) && i < review->count; i++) {
		review->prefixes[i] = eid_prefix_get(r, get_u8(r), &lcaf);
		if (!review->prefixes[i].addr.afi)
			reader_fail(r, WIRE_MALFORMED);
	}
}

static void review_put(struct writer *w, const struct review *review)
{
	put_u64(w, review->id);
	put_u64(w, review->previous);
	put_u8(w, review->hops);
	put_u8(w, review->count);
	for (size_t i = 0; i < review->count; i++) {
		put_u8(w, review->prefixes[i].len);
		eid_put(w, &review->prefixes[i], false);
	}
}

bool site_notice_parse(const uint8_t *data, size_t len, struct site_notice *notice)
{
	struct reader r = reader_of(data, len);
	bool lcaf;

	*notice = (struct site_notice){lisp_word_get(&r, LISP_EXTENSION, LISP_SUBTYPE_NOTICE) &
	                               UINT8_MAX};
	switch (notice->kind) {
	case NOTICE_RESTART:
		notice->uptime_ms = get_u32(&r);
		break;
	case NOTICE_DISCLAIM:
		get_bytes(&r, &notice->id, sizeof(notice->id));
		notice->host = eid_get(&r, &lcaf);
		if (!notice->host.addr.afi)
			return false;
		break;
	case NOTICE_NONCE:
		get_bytes(&r, &notice->id, sizeof(notice->id));
		break;
	case NOTICE_REVIEW:
		review_get(&r, &notice->review);
		break;
	case NOTICE_REVIEWED:
		notice->review.id = get_u64(&r);
		break;
	default:
		return false;
	}
	return reader_ok(&r) && reader_left(&r) == SEAL_SIZE;
}

bool site_notice_verify(const uint8_t *data, size_t len, const struct secret *key,
                        struct site_notice *notice)
{
	return key->len && seal_verify(data, len, key, &notice->stamp);
}

void site_notice_put(struct writer *w, const struct site_notice *notice, const struct secret *key)
{
	put_u32(w, lisp_word(LISP_EXTENSION, LISP_SUBTYPE_NOTICE) | notice->kind);
	switch (notice->kind) {
	case NOTICE_RESTART:
		put_u32(w, notice->uptime_ms);
		break;
	case NOTICE_DISCLAIM:
		put_bytes(w, &notice->id, sizeof(notice->id));
		eid_put(w, &notice->host, false);
		break;
	case NOTICE_NONCE:
		put_bytes(w, &notice->id, sizeof(notice->id));
		break;
	case NOTICE_REVIEW:
		review_put(w, &notice->review);
		break;
	case NOTICE_REVIEWED:
		put_u64(w, notice->review.id);
	}
	seal_put(w, notice->stamp, key);
}
